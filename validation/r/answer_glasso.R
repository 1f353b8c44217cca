# Answers the problems that `gnc-cvx verify --export DIR` wrote. Argument: DIR.
# Each runs in a child process with a time limit, since glasso may not return.
library(glasso)
folder <- commandArgs(TRUE)[1]
for (name in read.csv(file.path(folder, "problems.csv"))$name) {
  place <- function(file) file.path(folder, name, file)
  load_matrix <- function(file) unname(as.matrix(read.csv(place(file), header = FALSE)))
  L <- pmin(load_matrix("weights.csv"), 1e10) # glasso's own stand-in for a forced zero
  job <- parallel::mcparallel(glasso(load_matrix("C.csv"), L, thr = 1e-10)$wi, silent = TRUE)
  answer <- parallel::mccollect(job, wait = FALSE, timeout = 10)[[1]]
  if (is.matrix(answer)) {
    cells <- matrix(sprintf("%.17g", answer), nrow(answer))
    write.table(cells, place("answer.csv"), sep = ",", quote = FALSE, row.names = FALSE, col.names = FALSE)
  } else if (is.null(answer)) {
    tools::pskill(job$pid, tools::SIGKILL)
    suppressWarnings(parallel::mccollect(job))
    writeLines("no answer in 10 s", place("skipped.txt"))
  } else {
    writeLines(as.character(answer), place("error.txt"))
  }
}
