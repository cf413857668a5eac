# Writes from_r.json: what R's survival and cmprsk give on the bundled data. Run it in this folder.
library(survival)
nwtco <- read.csv(Sys.glob("../../../data/nwtco*.csv"), na.strings = "")
mgus2 <- read.csv(Sys.glob("../../../data/mgus2*.csv"), na.strings = "")
measured <- subset(nwtco, !is.na(histol))
days <- c(100, 365, 1826)
months <- c(12, 60, 240)
out <- list()

km <- survfit(Surv(edrel, rel) ~ instit, nwtco, stype = 2, ctype = 1, robust = TRUE, id = seq_along(rel))
table <- summary(km, times = days)
out$km_estimate <- table$surv
out$km_cumhaz_error <- table$std.chaz
out$km_n_risk <- table$n.risk
out$log_rank <- survdiff(Surv(edrel, rel) ~ stage, nwtco)$chisq

for (ties in c("breslow", "efron")) {
  fit <- coxph(Surv(age, age + ceiling(edrel / 30), rel) ~ histol + stage + strata(study) + offset(age / 100),
               measured, weights = 1 / p, ties = ties, robust = TRUE, id = seq_along(rel),
               control = coxph.control(eps = 1e-11))
  out[[paste0(ties, "_estimate")]] <- coef(fit)
  out[[paste0(ties, "_std_error")]] <- sqrt(diag(vcov(fit)))
  fit <- coxph(Surv(ceiling(edrel / 30), rel) ~ histol + age, measured, weights = 1 / p, ties = ties)
  new <- data.frame(histol = c("FH", "UH"), age = c(12, 60))
  out[[paste0(ties, "_survival")]] <- summary(survfit(fit, new), times = c(6, 60))$surv
  out[[paste0(ties, "_basehaz")]] <- tail(basehaz(fit, centered = FALSE)$hazard, 1)
}

aj <- summary(survfit(Surv(time, factor(cause)) ~ sex, mgus2), times = months)
out$incidence_estimate <- aj$pstate[, 2]
out$incidence_std_error <- aj$std.err[, 2]
out$gray <- cmprsk::cuminc(mgus2$time, mgus2$cause, mgus2$sex)$Tests[, "stat"]
fg <- cmprsk::crr(mgus2$time, mgus2$cause, cbind(mgus2$age, mgus2$mspike), failcode = 1, gtol = 1e-12)
out$fine_gray_estimate <- fg$coef
out$fine_gray_std_error <- sqrt(diag(fg$var))
risk <- predict(fg, rbind(c(60, 2)))
out$fine_gray_risk <- risk[findInterval(months, risk[, 1]), 2]

source <- sprintf("R %s, survival %s, cmprsk %s", getRversion(), packageVersion("survival"), packageVersion("cmprsk"))
lines <- sprintf(' "%s": [%s]', names(out), sapply(out, function(x) paste(sprintf("%.12g", x), collapse = ", ")))
writeLines(c("{", paste(c(sprintf(' "source": "%s"', source), lines), collapse = ",\n"), "}"), "from_r.json")
