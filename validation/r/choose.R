# One peer's default choice of graph. Arguments: folder, n, d, and "qgraph" or "huge".
a <- commandArgs(TRUE)
size <- as.integer(a[2:3])
X <- matrix(readBin(file.path(a[1], "X"), "double", prod(size)), size[1], byrow = TRUE)
set.seed(0)
if (a[4] == "qgraph") {
  answer <- qgraph::EBICglasso(cor(X), nrow(X), returnAllResults = TRUE, checkPD = FALSE, verbose = FALSE)$optwi
} else {
  path <- huge::huge(X, method = "glasso", verbose = FALSE)
  answer <- huge::huge.select(path, criterion = "ric", verbose = FALSE)$opt.icov
}
writeBin(as.vector(as.matrix(answer)), file.path(a[1], "answer"))
