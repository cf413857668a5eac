# Writes meta_from_r.json: metafor's meta-analyses of simulated estimates. Run it in this folder.
library(metafor)
set.seed(1)
numbers <- function(x) paste0("[", paste(signif(x, 10), collapse = ", "), "]")
cases <- sapply(1:8, function(case) {
  k <- c(2, 3, 5, 12)[(case - 1) %% 4 + 1]
  v <- round(rlnorm(k, -3, 1), 4)
  y <- round(rnorm(k, 0.3, sqrt(v + (case > 4) * 0.2)), 3)
  fits <- sapply(c("REML", "DL", "FE"), function(method) sapply(c("z", "knha"), function(test) {
    fit <- suppressWarnings(rma(y, v, method = method, test = test, control = list(threshold = 1e-12, maxiter = 5000)))
    numbers(with(fit, c(beta, se, pval, ci.lb, ci.ub, tau2, I2, QE, QEp)))
  }))
  sprintf('{"y": %s, "v": %s, "fits": [%s]}', numbers(y), numbers(v), paste(fits, collapse = ", "))
})
writeLines(c("[", paste(cases, collapse = ",\n"), "]"), "meta_from_r.json")
