# Writes survey_from_r.json: what R's survey and survival give on nwtco. Run it in this folder.
suppressMessages(library(survey))
nwtco <- read.csv(Sys.glob("../../../data/nwtco*.csv"), na.strings = "", stringsAsFactors = TRUE)
design <- twophase(list(~1, ~1), strata = list(NULL, ~ interaction(rel, instit)),
                   subset = ~ !is.na(histol), data = nwtco)
out <- list()
keep <- function(name, fit) {
  out[[paste(name, "estimate")]] <<- coef(fit)
  out[[paste(name, "std_error")]] <<- SE(fit)
}

links <- list(gaussian = c("identity", "log", "inverse"),
              binomial = c("logit", "probit", "cloglog", "cauchit", "log", "identity"),
              poisson = c("log", "identity", "sqrt"), gamma = c("inverse", "identity", "log"))
families <- list(gaussian = gaussian, binomial = quasibinomial, poisson = quasipoisson, gamma = Gamma)
for (name in names(links)) for (link in links[[name]]) {
  family <- do.call(families[[name]], list(link = link))
  response <- if (name == "binomial") "rel" else "I(age + 1)"
  formula <- as.formula(paste(response, "~ histol + I(study - 3) + stage"))
  start <- if (link != "cauchit") c(family$linkfun(if (name == "binomial") 0.15 else 45), rep(0, 5))
  fit <- do.call(svyglm, list(formula, design, family = family, start = start,
                              control = glm.control(1e-15, 500)))
  keep(paste(name, link), fit)
}

fit <- svyglm(rel ~ histol + age + offset(log(edrel)), design, family = quasipoisson,
              control = glm.control(1e-14, 100))
keep("offset", fit)
fit <- svyglm(rel ~ histol + age, design, family = quasibinomial, control = glm.control(1e-14, 100))
keep("predict", predict(fit, data.frame(histol = c("FH", "UH"), age = c(12, 60)), type = "response"))
keep("means", svymean(~ age + stage + histol, design))
keep("by", svyby(~age, ~histol, design, svymean))
keep("rates", svyby(~rel, ~histol, design, svyratio, denominator = ~edrel))
out$quartiles <- coef(svyquantile(~age, design, c(0.5, 0.25, 0.75), qrule = "math", ci = FALSE))
out$logit_limits <- confint(svyciprop(~ I(histol == "UH"), design, method = "xlogit", df = Inf))
years <- pyears(Surv(edrel, rel) ~ stage, nwtco, scale = 365.25)
out$person_years <- years$pyears
out$events <- years$event

source <- sprintf("R %s, survey %s", getRversion(), packageVersion("survey"))
lines <- sprintf(' "%s": [%s]', names(out), sapply(out, function(x) paste(sprintf("%.10g", x), collapse = ", ")))
writeLines(c("{", paste(c(sprintf(' "source": "%s"', source), lines), collapse = ",\n"), "}"), "survey_from_r.json")
