# Time a loop of cch over markers: Rscript scan.R SAMPLE.csv COHORT_SIZE.
# Prints the seconds for one marker, and each marker's estimate.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(survival))
sample <- read.csv(arguments[1], stringsAsFactors = TRUE)
sample$id <- seq_len(nrow(sample))

fit <- function(name) {
  formula <- reformulate(c("sex", "stage", "age", name), quote(Surv(time, case)))
  model <- cch(formula, sample, subcoh = ~subcohort, id = ~id,
               cohort.size = as.integer(arguments[2]), method = "LinYing")
  tail(coef(model), 1)
}
markers <- grep("^protein", names(sample), value = TRUE)
invisible(fit(markers[1]))
seconds <- system.time(estimates <- sapply(markers, fit))[["elapsed"]]
cat("\n", sprintf("%.10g", c(seconds / length(markers), estimates)), "\n")
