# A regression after mice's default methods with m = 20, for each `run` of a CSV file.
# Arguments: the file, the fitting function, the formula, and mice's iterations.
# A time to an event enters the imputation as its status and Nelson-Aalen hazard (White and Royston).
suppressMessages({library(mice); library(survival); library(MASS); library(nnet)})
args <- commandArgs(TRUE)
runs <- read.csv(args[1], na.strings = "", stringsAsFactors = TRUE)
formula <- as.formula(args[3])
fit <- switch(args[2],
  lm = function(d) lm(formula, d),
  glm = function(d) glm(formula, binomial, d),
  polr = function(d) polr(formula, d, Hess = TRUE),
  multinom = function(d) multinom(formula, d, trace = FALSE, Hess = TRUE),
  coxph = function(d) coxph(formula, d))

pooled <- function(d, seed) {
  predictors <- make.predictorMatrix(d)
  if (args[2] == "coxph") {
    times <- eval(formula[[2]], d)
    curve <- survfit(times ~ 1)
    hazard <- stepfun(curve$time, c(0, curve$cumhaz))
    d$hazard <- hazard(times[, ncol(times) - 1]) - if (ncol(times) == 3) hazard(times[, 1]) else 0
    predictors <- make.predictorMatrix(d)
    predictors[, rev(all.vars(formula[[2]]))[2]] <- 0
  }
  imputed <- mice(d, m = 20, maxit = as.integer(args[4]), predictorMatrix = predictors,
                  seed = seed, printFlag = FALSE)
  fits <- lapply(complete(imputed, "all"), fit)
  estimates <- sapply(fits, function(f) c(t(coef(f)), f$zeta))
  within <- rowMeans(sapply(fits, function(f) diag(vcov(f))))
  between <- (1 + 1 / 20) * apply(estimates, 1, var)
  estimate <- rowMeans(estimates); std_error <- sqrt(within + between)
  half <- qt(0.975, 19 * (1 + within / between)^2) * std_error
  data.frame(term = names(within), estimate, std_error, conf_low = estimate - half, conf_high = estimate + half)
}
found <- lapply(split(runs, runs$run), function(d) {
  seconds <- system.time(rows <- suppressWarnings(pooled(d[all.vars(formula)], d$run[1] + 1)), gcFirst = FALSE)
  cbind(rows, seconds = sum(seconds[1:2]))
})
write.csv(do.call(rbind, found), row.names = FALSE)
