# One peer's choice of graph. Arguments: folder, n, d and the method.
a <- commandArgs(TRUE)
size <- as.integer(a[2:3])
X <- matrix(readBin(file.path(a[1], "X"), "double", prod(size)), size[1], byrow = TRUE)
methods <- list(
  qgraph = function() {
    qgraph::EBICglasso(cor(X), nrow(X), returnAllResults = TRUE, checkPD = FALSE, verbose = FALSE)$optwi
  },
  huge = function() {
    path <- huge::huge(X, method = "glasso", verbose = FALSE)
    huge::huge.select(path, criterion = "ric", verbose = FALSE)$opt.icov
  },
  # These two answer with a graph alone.
  ggmModSelect = function() {
    qgraph::ggmModSelect(cor(X), nrow(X), checkPD = FALSE, verbose = FALSE)$graph != 0
  },
  bdgraph.mpl = function() {
    BDgraph::select(BDgraph::bdgraph.mpl(X, iter = 10000, g.prior = 0.05, cores = 1, verbose = FALSE))
  }
)
set.seed(0)
answer <- methods[[a[4]]]()
writeBin(as.double(as.matrix(answer)), file.path(a[1], "answer"))
