# qgraph's usual network and its spring layout. Arguments: a CSV file of items, and a folder.
a <- commandArgs(TRUE)
X <- read.csv(a[1])
suppressMessages(library(qgraph))
png(file.path(a[2], "qgraph.png"), 900, 800)
drawn <- suppressWarnings(suppressMessages(qgraph(
  cor_auto(X), graph = "glasso", sampleSize = nrow(X), layout = "spring", theme = "colorblind",
  groups = split(seq_along(X), substr(names(X), 1, 1)), legend = FALSE
)))
invisible(dev.off())
write.csv(drawn$layout, file.path(a[2], "layout.csv"), row.names = FALSE)
