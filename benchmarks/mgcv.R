# Fit the jobs that _mgcv.py has written to a folder, one for each line of "formulas".
# A frame is a file of doubles, column by column. So is a job's answer: its seconds, the
# smooths' degrees of freedom, whether it warned, and the means of the held-out rows.

suppressPackageStartupMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
family <- switch(arguments[2],
  Gaussian = gaussian(), Binomial = binomial(), Poisson = poisson(), Gamma = Gamma("log")
)
threads <- as.integer(arguments[4])
fitter <- switch(arguments[3],
  gam = function(...) gam(..., method = "REML", control = list(nthreads = threads)),
  bam = function(...) bam(..., discrete = TRUE, nthreads = threads)
)
columns <- readLines("columns")

read_frame <- function(path) {
  values <- readBin(path, "double", file.size(path) / 8)
  as.data.frame(matrix(values, ncol = length(columns), dimnames = list(NULL, columns)))
}

formulas <- readLines("formulas")
for (job in seq_along(formulas)) {
  train <- read_frame(paste0(job, ".train"))
  test <- read_frame(paste0(job, ".test"))
  warned <- FALSE
  seconds <- withCallingHandlers(
    system.time(fit <- fitter(as.formula(formulas[job]), family = family, data = train)),
    warning = function(condition) {
      warned <<- TRUE
      invokeRestart("muffleWarning")
    }
  )[["elapsed"]]
  edf <- sum(fit$edf) - fit$nsdf
  means <- if (nrow(test)) predict(fit, test, type = "response")
  writeBin(as.double(c(seconds, edf, warned, means)), paste0(job, ".answer"))
}
