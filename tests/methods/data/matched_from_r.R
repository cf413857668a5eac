# Writes matched_from_r.json: Rscript matched_from_r.R, in this folder. Needs survival and mitools.
suppressMessages(library(survival))
mgus2 <- read.csv("../../../data/mgus2_twophase.csv", na.strings = "", stringsAsFactors = TRUE)
mgus2$id <- seq_len(nrow(mgus2))
numbers <- function(name, x) {
  sprintf('"%s": [%s]', name, toString(ifelse(is.na(x), "NaN", sprintf("%.12g", x))))
}
fitted <- function(formula, subset = "TRUE", data = mgus2) {
  rows <- eval(str2lang(subset), data)
  clogit(as.formula(formula), data[rows %in% TRUE, ], eps = 1e-11, toler.chol = 1e-12)
}
case <- function(formula, subset = "TRUE") {
  fit <- fitted(formula, subset)
  tests <- c(2 * diff(fit$loglik), fit$wald.test, fit$score)
  parts <- c(numbers("coef", coef(fit)), numbers("std_error", sqrt(diag(vcov(fit)))),
             numbers("loglik", fit$loglik), numbers("tests", tests),
             numbers("counts", c(fit$n, fit$nevent)))
  sprintf('  {"formula": "%s", "subset": "%s", %s}', formula, subset, toString(parts))
}
cases <- c(
  case("cause == 1 ~ spike + age + strata(id %/% 5)"),
  case("cause == 2 ~ sex * age + strata(id %/% 3)"),
  case("cause == 2 ~ sex + offset(age / 20) + strata(time %/% 24)"),
  case("cause == 1 ~ spike + cut(age, 3) + strata(sex) + strata(time %/% 60)"),
  case("cause == 1 ~ age + sex + strata(id %/% 50)", "spike == 'high'")
)

# Five "imputations", which differ in a shift of some ages.
fits <- lapply(1:5, function(i) {
  fitted("cause == 2 ~ sex + age + strata(id %/% 3)",
         data = transform(mgus2, age = age + 15 * (id %% 7 == i)))
})
pooled <- mitools::MIcombine(fits)
pooled <- toString(c(numbers("coef", coef(pooled)), numbers("vcov", vcov(pooled)),
                     numbers("df", pooled$df), numbers("fmi", pooled$missinfo)))
writeLines(c('{"clogit": [', paste(cases, collapse = ",\n"), sprintf('], "pool": {%s}}', pooled)),
           "matched_from_r.json")
