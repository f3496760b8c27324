# A dose with a time to an event. Run in this folder; it writes dose_survival_data.csv and
# dose_survival.csv. Each case has the means by time, and within a time by arm.
library(survival)
set.seed(26)
n <- 300
d <- data.frame(x = round(rnorm(n), 2), g = rbinom(n, 1, 0.5), w = sample(1:4, n, TRUE) / 2)
d$A <- round(5 + 0.3 * d$x + rnorm(n), 2)
waits <- cbind(rexp(n, 0.08), rexp(n, 0.15 * exp(0.6 * d$x + 0.3 * (d$A - 5))), rexp(n, 0.05))
d$time <- ceiling(10 * apply(waits, 1, min)) / 10
d$cause <- apply(waits, 1, which.min) - 1
d$status <- as.numeric(d$cause == 1)
write.csv(d, "dose_survival_data.csv", row.names = FALSE)

out <- NULL
keep <- function(case, by_arm) out <<- rbind(out, data.frame(case, estimate = c(t(by_arm))))
times <- c(2, 5)
doses <- c(4, 5, 6.5)

model <- coxph(Surv(time, status) ~ A + I(A^2) + x, d, weights = w)
standardised <- function(dose) {
  each <- summary(survfit(model, transform(d, A = dose), se.fit = FALSE), times = times)$surv
  1 - apply(each, 1, weighted.mean, d$w)
}
keep("gformula shift", sapply(list(d$A, d$A + 0.25), standardised))
keep("gformula at", sapply(doses, standardised))

density <- function(formula, at) {
  fit <- lm(formula, d, weights = w)
  dnorm(at, fitted(fit), sqrt(weighted.mean(resid(fit)^2, d$w) * n / fit$df.residual))
}
arms <- list(d$w, d$w * density(A ~ x, d$A - 0.25) / density(A ~ x, d$A))
weighted <- function(formula, read) {
  sapply(arms, function(own) read(do.call(survfit, list(formula, d, weights = own))))
}
keep("IPW shift", weighted(Surv(time, status) ~ 1, function(f) 1 - summary(f, times = times)$surv))
keep("IPW shift rmst", weighted(Surv(time, status) ~ 1, function(f) {
  sapply(times, function(end) summary(f, rmean = end)$table["rmean"])
}))
keep("IPW shift competing", weighted(Surv(time, factor(cause)) ~ 1, function(f) {
  summary(f, times = times)$pstate[, 2]
}))

d$stabilised <- d$w * density(A ~ 1, d$A) / density(A ~ x, d$A)
curves <- lapply(times, function(end) {
  cut <- transform(d, status = status * (time <= end))
  fit <- coxph(Surv(time, status) ~ A + I(A^2), cut, weights = stabilised, model = TRUE)
  summary(survfit(fit, data.frame(A = doses)), times = end, rmean = end)
})
keep("IPW at", t(sapply(curves, function(each) 1 - each$surv)))
keep("IPW at rmst", t(sapply(curves, function(each) each$table[, "rmean"])))
write.csv(out, "dose_survival.csv", row.names = FALSE)
