# Means and standard errors by R's survey package, which tests/sampling/test_strata.py records.
#     Rscript benchmarks/strata.R nhanes_2009_2012_adults.csv
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust")
data <- read.csv(commandArgs(TRUE)[1])
data <- data[!is.na(data$BMI) & !is.na(data$PhysActive), ]

show <- function(name, design) {
  found <- svymean(~BMI, design)
  cat(sprintf("%s: %.6f, %.6f\n", name, coef(found), SE(found)))
}
of <- function(rows, ids = ~SDMVPSU) {
  svydesign(ids = ids, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = rows)
}
show("everyone", of(data))
show("Mexican Americans", subset(of(data), Race1 == "Mexican"))
show("women over 70", subset(of(data), Age > 70 & Gender == "female"))
show("without clusters", of(data, ~1))
show("with single clusters", of(data[data$SDMVSTRA > 80 | data$SDMVPSU == 1, ]))
