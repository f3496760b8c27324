# Rscript smcfcs.R FILE M: replaces the data in FILE by smcfcs's pooled Cox coefficients.
suppressMessages({library(survival); library(smcfcs)})
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
m <- as.integer(arguments[2])
formula <- paste("Surv(time, status) ~", paste(setdiff(names(data), c("time", "status")), collapse = " + "))
method <- sapply(data, function(x) if (!anyNA(x)) "" else if (all(x %in% c(0, 1, NA))) "logreg" else "norm")
set.seed(1)
seconds <- sum(system.time(imputed <- smcfcs(data, "coxph", formula, method, m = m))[1:2])
fits <- lapply(imputed$impDatasets, function(each) coxph(as.formula(formula), each, robust = TRUE))
estimates <- sapply(fits, coef)
variance <- rowMeans(sapply(fits, function(fit) diag(vcov(fit)))) + (1 + 1 / m) * apply(estimates, 1, var)
write.csv(data.frame(term = rownames(estimates), estimate = rowMeans(estimates), std_error = sqrt(variance), seconds),
          arguments[1], row.names = FALSE)
