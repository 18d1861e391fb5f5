# The jobs that plain R does for comparison. Usage: Rscript peers.R JOB DATA.csv [ARGUMENT ...]
# Each prints its time in seconds first, with packages loaded and data read before the clock starts.

seconds <- function(work, repeats = 3) {
  min(replicate(repeats, system.time(work())[["elapsed"]]))
}

fiml <- function(data, linked) {
  pairs <- which(upper.tri(linked, diag = TRUE) & linked, arr.ind = TRUE)
  names <- names(data)
  model <- c(paste(names, "~ 1"), paste(names[pairs[, 1]], "~~", names[pairs[, 2]]))
  lavaan::lavaan(paste(model, collapse = "\n"), data, missing = "fiml")
}

lavaan_saturated <- function(data) {
  fiml(data[1:200, 1:3], diag(3) < 2)
  seconds(function() fiml(data, diag(ncol(data)) < 2), repeats = 1)
}

lavaan_four <- function(data) {
  blocks <- list(1:4, c(1, 1, 2, 2), c(1, 2, 1, 2), c(1, 1, 1, 1))
  seconds(function() lapply(blocks, function(block) fiml(data, outer(block, block, "=="))))
}

lm_and_pool <- function(long, ...) {
  frames <- split(long, long$.imp)
  one <- function(text) {
    fits <- lapply(frames, function(frame) stats::lm(stats::as.formula(text), frame))
    list(summary(mice::pool(fits)), mean(vapply(fits, stats::AIC, 0)))
  }
  one(..1)
  seconds(function() lapply(c(...), one), repeats = 1)
}

arguments <- commandArgs(trailingOnly = TRUE)
data <- utils::read.csv(arguments[2])
cat("\n", do.call(arguments[1], c(list(data), arguments[-(1:2)])), "\n")
