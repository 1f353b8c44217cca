# Times one glasso call. Arguments: folder, d, threshold, and "warm" or "cold".
library(glasso)
a <- commandArgs(TRUE)
d <- as.integer(a[2])
load_matrix <- function(name) matrix(readBin(file.path(a[1], name), "double", d * d), d)
C <- load_matrix("C")
L <- load_matrix("L")
start <- if (a[4] == "warm") list(start = "warm", wi.init = load_matrix("Psi"), w.init = load_matrix("W"))
times <- c()
while (length(times) < 30 && sum(times) < 1) {
  began <- Sys.time()
  answer <- do.call(glasso, c(list(C, L, thr = as.numeric(a[3])), start))
  times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
}
writeBin(as.vector(answer$wi), file.path(a[1], "answer"))
cat(min(times))
