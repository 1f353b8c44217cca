# Times lavaan::lavCor. Arguments: folder, n, d. The folder has X, and a 0 or 1 for each item.
a <- commandArgs(TRUE)
size <- as.integer(a[2:3])
X <- matrix(readBin(file.path(a[1], "X"), "double", prod(size)), size[1], byrow = TRUE)
X[is.nan(X)] <- NA
X <- as.data.frame(X)
items <- names(X)[readBin(file.path(a[1], "items"), "double", size[2]) > 0]
suppressMessages(library(lavaan))
seconds <- system.time(
  C <- suppressWarnings(lavCor(X, ordered = items, missing = "pairwise"))
)[["elapsed"]]
writeBin(as.vector(C[names(X), names(X)]), file.path(a[1], "answer"))
cat(seconds)
