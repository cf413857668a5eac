# Write the real cohorts of R's survival package as CSV files: Rscript cohorts.R FOLDER
library(survival)
folder <- commandArgs(trailingOnly = TRUE)[1]
for (name in c("flchain", "rotterdam", "nafld1", "colon", "gbsg", "mgus2", "nwtco", "pbc")) {
  write.csv(get(name), file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}
