# Writes the R files of these tests, from invented data. Run it here: Rscript make.R

types <- data.frame(
  count = c(1L, 2L, 3L), gappy = c(1L, NA, 3L), real = c(0.5, NA, NaN),
  flag = c(TRUE, FALSE, TRUE), maybe = c(TRUE, NA, FALSE), word = c("Gen\u00e8ve", NA, "NA"),
  dose = factor(c("low", NA, "high"), c("none", "low", "high")),
  grade = ordered(c("II", "I", NA), c("II", "I")), explicit = addNA(factor(c("a", NA, "b"))),
  day = as.Date(c("1950-03-04", NA, "2020-02-29")),
  span = as.difftime(c(1.5, NA, 2), units = "weeks"),
  stamp = as.POSIXct(c("2020-03-04 10:30:00", NA, "2021-01-01 00:00:00"), tz = "UTC"),
  row.names = c("x", "y", "z")
)
types$lazy <- as.character(c(10L, NA, 30L))
types$scaled <- scale(c(1, 2, 3))
types$outcome <- cbind(time = c(5, 6, 7), status = c(1, 0, 1))
saveRDS(types, "types.rds")
saveRDS(types, "version2.rds", version = 2, compress = "xz")

# What haven, tibble and data.table make, spelt out so that the script needs none of them.
labelled <- function(x, labels, ...) {
  structure(x, labels = labels, ..., class = c("haven_labelled", "vctrs_vctr", "double"))
}
tibble <- structure(
  list(
    sex = labelled(c(2, 1, NA), c(Female = 2, Male = 1)),
    smoke = labelled(c(0, 9, 1), c(No = 0, Yes = 1, Refused = 9), na_values = 9),
    dose = labelled(c(1.5, 98, 3), c(Lost = 98), na_range = c(90, 99))
  ),
  row.names = c(NA, -3L), class = c("tbl_df", "tbl", "data.frame")
)
table <- structure(
  list(id = 1:3, day = structure(c(0L, NA, 2L), class = c("IDate", "Date"))),
  row.names = c(NA, -3L), class = c("data.table", "data.frame"),
  .internal.selfref = new("externalptr")
)
listed <- data.frame(id = 1:2, visits = I(list(1:2, 3)))
fit <- lm(real ~ count, data.frame(count = 1:3, real = c(1, 3, 2)))
double <- function(x) 2 * x
save(tibble, table, listed, fit, double, file = "workspace.RData")
save(table, fit, file = "one.rda", compress = "bzip2")
saveRDS(1:3, "vector.rds")

# A whole workspace: one data frame among every other kind of object that R can save.
cohort <- data.frame(id = 1:6, case = c(0, 1, 0, 1, 1, 0), note = c("a b", "\u00e9\\?\n", "", NA, "x", "y"))
crowd <- list2env(list(
  fit = glm(case ~ id, binomial, cohort), bytes = as.raw(0:255), imaginary = 1i,
  compiled = compiler::cmpfun(function(x, ...) {
    for (i in 1:2) x <- sapply(x, function(z) z + i)
    switch(x, a = , b = y ~ x)
  }),
  builtin = sum, special = `if`, parsed = expression(a + b), nothing = NULL, unfilled = alist(a = ),
  dots = (function(...) environment())(1, b = 2), namespace = asNamespace("stats"),
  package = as.environment("package:stats"), base = .BaseNamespaceEnv, pointer = new("externalptr"),
  formal = setClass("Formal", representation(a = "numeric"))(a = 1), sorted = sort(c(3, 1, 2)),
  long = reformulate(rep("x", 1500)), deep = Reduce(function(x, i) list(x), 1:1500, list()),
  foreign = setNames(list(1), "\xe9"), cohort = cohort
))
crowd$self <- crowd
for (i in 1:1200) crowd[[paste0("v", i)]] <- NULL
save(list = sort(ls(crowd), TRUE), envir = crowd, file = "crowd.RData", compress = "xz")
save(list = sort(ls(crowd), TRUE), envir = crowd, file = "ascii.RData", ascii = TRUE, compress = "xz")
native <- xzfile("native.rds", "wb")
invisible(serialize(list(billion = 1:1e9, cohort = cohort), native, xdr = FALSE))
close(native)

study <- structure(list(name = "pilot", waves = list(first = cohort)), class = "study")
save(study, fit, file = "classed.RData")
saveRDS(fit, "fit.rds")

numbers <- c(1e5, 123456, 1e-4, 0.1 + 0.2, 1 / 3, -1.5e15, NaN, NA)
written <- data.frame(whole = as.character(c(99999L, 100000L, NA, 1:5 * 1000000L)))
written$lazy <- as.character(numbers)
written$eager <- paste0(numbers)
options(scipen = 100)
written$lazy_fixed <- as.character(numbers)
written$eager_fixed <- paste0(numbers)
saveRDS(written, "written.rds")

odd <- data.frame(x = 1:3, x = 4:6, check.names = FALSE)
stamps <- c("2020-03-04 10:30:15", NA, "2021-10-31 02:30:00")
odd <- structure(c(odd, list(
  clock = strptime(stamps, "%F %T", "UTC"), zoned = strptime(stamps, "%F %T", "America/New_York"),
  inner = data.frame(a = 7:9), last = as.Date(c("9999-12-31", "2020-01-01", NA)),
  # The bytes of bit64's 2^60 + 1, 2^60 + 2 and NA.
  id = structure(readBin(as.raw(c(16, rep(0, 6), 1, 16, rep(0, 6), 2, 128, rep(0, 7))), "double", 3, endian = "big"), class = "integer64")
)), row.names = 1:3, class = "data.frame")
saveRDS(odd, "odd.rds")
