# jomo's default chain on mice's brandsma, then lmer by maximum likelihood and Rubin's rules.
#   Rscript jomo.R DATA.csv RESULT.csv [IMPUTATIONS]
# It saves the data for the other side, and the processor time with the estimates.
suppressMessages({library(jomo); library(lme4)})
arguments <- commandArgs(TRUE)
m <- if (length(arguments) > 2) as.integer(arguments[3]) else 5
d <- mice::brandsma[c("lpo", "iqv", "ses", "ssi", "sch")]
write.csv(d, arguments[1], row.names = FALSE)
set.seed(1)
formula <- lpo ~ iqv + ses + ssi + (1 | sch)
time <- system.time({
  imputed <- jomo.lmer(formula, d, level = c(1, 1, 1, 2, 1), nimp = m, output = 0)
  imputed$sch <- imputed$clus
  fits <- lapply(1:m, function(i) lmer(formula, imputed[imputed$Imputation == i, ], REML = FALSE))
})
estimates <- sapply(fits, fixef)
within <- rowMeans(sapply(fits, function(fit) diag(as.matrix(vcov(fit)))))
result <- data.frame(
  term = rownames(estimates), estimate = rowMeans(estimates),
  std_error = sqrt(within + (1 + 1 / m) * apply(estimates, 1, var)),
  seconds = time[["user.self"]] + time[["sys.self"]])
write.csv(result, arguments[2], row.names = FALSE)
