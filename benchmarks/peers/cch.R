# Time R's case-cohort fit: Rscript cch.R SAMPLE.csv COHORT_SIZE METHOD.
# Prints seconds, estimates and errors.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(survival))
sample <- read.csv(arguments[1], stringsAsFactors = TRUE)
seconds <- c()
while (length(seconds) < 20) {
  start <- Sys.time()
  fit <- cch(Surv(time, case) ~ sex + stage + age + marker, sample, subcoh = ~subcohort, id = ~id,
             cohort.size = as.numeric(arguments[2]), method = arguments[3])
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
cat("\n", sprintf("%.10g", c(min(seconds), coef(fit), sqrt(diag(fit$var)))), "\n")
