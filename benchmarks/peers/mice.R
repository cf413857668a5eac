# Time R's mice: Rscript mice.R SAMPLE.csv M ITERATIONS FIRST.csv. Prints its processor seconds.
suppressMessages(library(mice))
given <- commandArgs(trailingOnly = TRUE)
sample <- read.csv(given[1], stringsAsFactors = TRUE, na.strings = "")
taken <- system.time(
  done <- mice(sample, as.integer(given[2]), maxit = as.integer(given[3]), printFlag = FALSE, seed = 1)
)
write.csv(complete(done, 1), given[4], row.names = FALSE)
cat("\n", taken[["user.self"]] + taken[["sys.self"]], "\n")
