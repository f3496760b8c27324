# Makes smcfcs.csv: the outcome model's coefficients after 60 imputations by smcfcs.
# Usage: Rscript smcfcs.R squared.csv   (the data are cohorts.squared, with the seed 1)
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
set.seed(1)
formula <- "Y ~ A + C + L + I(L^2)"
invisible(capture.output(
  done <- smcfcs::smcfcs(data, "lm", formula, ifelse(names(data) == "L", "norm", ""), m = 60)
))
pooled <- summary(mice::pool(lapply(done$impDatasets, function(table) lm(as.formula(formula), table))))
write.csv(
  data.frame(term = pooled$term, estimate = pooled$estimate, std_error = pooled$std.error),
  "smcfcs.csv", row.names = FALSE
)
