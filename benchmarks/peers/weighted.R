# Time one of R's analyses: Rscript weighted.R NAME COHORT.csv. Prints seconds, estimates and errors.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(survival))
cohort <- read.csv(arguments[2], na.strings = "", stringsAsFactors = TRUE)
formula <- Surv(time, case) ~ sex + stage + age + marker

design <- function() {
  survey::twophase(list(~1, ~1), strata = list(NULL, ~ interaction(case, stage)),
                   subset = ~ !is.na(marker), data = cohort, method = "approx")
}
analyses <- list(
  survey_coxph = function() {
    fit <- survey::svycoxph(formula, design())
    c(coef(fit), sqrt(diag(vcov(fit))))
  },
  survey_logistic = function() {
    fit <- survey::svyglm(case ~ sex + stage + age + marker, design(), family = quasibinomial)
    c(coef(fit), sqrt(diag(vcov(fit))))
  },
  survey_linear = function() {
    fit <- survey::svyglm(marker ~ sex + stage + age, design())
    c(coef(fit), sqrt(diag(vcov(fit))))
  },
  survey_km = function() {
    curves <- survey::svykm(Surv(time, case) ~ quartile, design(), se = TRUE)
    at <- sapply(curves, function(curve) {
      step <- findInterval(5, curve$time)
      curve$surv[step] * c(1, sqrt(curve$varlog[step]))
    })
    c(t(at))
  },
  robust_coxph = function() {
    cohort$weight <- 1 / ave(!is.na(cohort$marker), cohort$case, cohort$stage)
    fit <- coxph(formula, cohort, weights = weight, robust = TRUE, ties = "breslow")
    c(coef(fit), sqrt(diag(vcov(fit))))
  }
)

# The best of up to five runs, so that loading and compiling are not counted.
seconds <- c()
while (length(seconds) < 5 && sum(seconds) < 5) {
  seconds <- c(seconds, system.time(result <- analyses[[arguments[1]]]())[["elapsed"]])
}
cat("\n", sprintf("%.10g", c(min(seconds), result)), "\n")
