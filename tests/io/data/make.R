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
