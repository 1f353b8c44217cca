# Writes each data frame of R's datasets and MASS packages as a CSV file, into the given folder.
folder <- commandArgs(trailingOnly = TRUE)[1]
for (package in c("datasets", "MASS")) {
  for (name in data(package = package)$results[, "Item"]) {
    table <- tryCatch(getExportedValue(package, name), error = function(e) NULL)
    if (is.data.frame(table)) {
      write.csv(table, file.path(folder, paste0(package, " ", name, ".csv")), row.names = FALSE)
    }
  }
}
