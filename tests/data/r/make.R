# Writes the files in this folder, so that the reader is tested on R's own output.
set.seed(1)
m <- matrix(round(rnorm(60), 2), 20, dimnames = list(paste0("s", 1:20), c("a", "b", "c")))
d <- data.frame(
  m,
  g = factor(rep(c("u", "v"), 10)),
  o = factor(rep(c("lo", "mid", "hi", "lo"), 5), c("lo", "mid", "hi"), ordered = TRUE),
  day = as.Date("2024-01-01") + 0:19,
  t = as.POSIXct("2024-01-01", tz = "UTC") + 1:20 * 977,
  k = c(NA, 2:20 * 2L),
  l = rep(c(TRUE, FALSE, NA, TRUE), 5)
)
ribo <- data.frame(y = m[, 1] * 2, x = I(m))
note <- "hi"
save(d, file = "one.RData")
save(d, m, note, file = "several.rda", compress = "xz")
save(ribo, file = "ribo.rda", compress = "bzip2")
saveRDS(list(data = m, info = matrix(letters[1:6], 3)), "list.rds")
saveRDS(Matrix::Matrix(m, sparse = TRUE), "sp.rds")
big <- function(x) structure(readBin(as.raw(x), "double", length(x) / 8), class = "integer64")
odd <- data.frame(m[1:3, ], a = c(5, 7, 6), check.names = FALSE, row.names = NULL)
odd$big <- big(c(254, rep(255, 7), rep(0, 7), 128, 0, 0, 0, 0, 1, 0, 0, 0)) # -2, NA and 2^32
odd$secret <- structure(c(1, 2, 3), class = "ciphered")
f <- function(x) x + 1
counts <- table(c(1, 1, 2), c(1, 2, 2))
save(odd, f, counts, file = "odd.RData")
