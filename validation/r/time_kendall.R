# Times pcaPP::cor.fk. Arguments: folder, n, d.
a <- commandArgs(TRUE)
size <- as.integer(a[2:3])
X <- matrix(readBin(file.path(a[1], "X"), "double", prod(size)), size[1], byrow = TRUE)
loadNamespace("pcaPP") -> ignored
seconds <- system.time(tau <- pcaPP::cor.fk(X))[["elapsed"]]
writeBin(as.vector(tau), file.path(a[1], "answer"))
cat(seconds)
