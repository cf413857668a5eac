# Time R's clogit: Rscript clogit.R SETS.csv. Prints seconds, estimates and errors.
suppressMessages(library(survival))
sets <- read.csv(commandArgs(trailingOnly = TRUE)[1])
seconds <- c()
while (length(seconds) < 5) {
  seconds <- c(seconds, system.time(fit <- clogit(case ~ a + b + c + strata(set), sets))[["elapsed"]])
}
cat("\n", sprintf("%.10g", c(min(seconds), coef(fit), sqrt(diag(vcov(fit))))), "\n")
