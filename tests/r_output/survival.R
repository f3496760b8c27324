# Writes survival.csv: R's survival and riskRegression on real cohorts, with nothing missing.
suppressMessages({library(survival); library(prodlim); library(riskRegression)})
rows <- list()
keep <- function(case, key, estimate, error) {
  rows[[length(rows) + 1]] <<- data.frame(case, key, estimate = c(estimate), std_error = c(error))
}
cox <- function(case, fit) keep(case, names(coef(fit)), coef(fit), sqrt(diag(vcov(fit))))
risks <- function(case, event, treatment, censor, data, times, ...) {
  found <- ate(event, treatment = treatment, censor = censor, data = data, times = times,
               estimator = c("GFORMULA", "AIPTW"), verbose = FALSE, ...)
  with(found$meanRisk, keep(case, paste(estimator, time, treatment), estimate, se))
  with(found$diffRisk, keep(case, paste(estimator, time, "difference"), estimate, se))
}

r <- transform(rotterdam, w = 1 + pid %% 3, site = pid %/% 10, years = ceiling(dtime / 365.25))
cox("plain", coxph(Surv(dtime, death) ~ hormon + age + size + log1p(nodes), r, robust = TRUE))
cox("ties", coxph(Surv(years, death) ~ hormon * age + strata(size, meno) + offset(nodes / 20), r,
                  weights = w, robust = TRUE))
cox("clusters", coxph(Surv(years, death) ~ hormon + age + strata(size), r, weights = w, cluster = site))

r$hormon <- factor(r$hormon)
e <- glm(hormon ~ age + size + log1p(nodes), binomial, r)
r$ipw <- ifelse(r$hormon == 1, 1 / fitted(e), 1 / (1 - fitted(e)))
cox("marginal", coxph(Surv(dtime, death) ~ hormon, r, weights = ipw, robust = TRUE))
curves <- survfit(Surv(dtime, death) ~ hormon, r, weights = ipw)
keep("km", 0:1, 1 - summary(curves, times = 1826)$surv, NA)
keep("rmst", 0:1, summary(curves, rmean = 1826)$table[, "rmean"], NA)
model <- coxph(Surv(dtime, death) ~ hormon + age + size + log1p(nodes), r, x = TRUE, y = TRUE)
means <- sapply(0:1, function(arm) {
  each <- survfit(model, transform(r, hormon = factor(arm, 0:1)), se.fit = FALSE)
  inside <- each$time < 1826
  sum(diff(c(0, each$time[inside], 1826)) * c(1, rowMeans(each$surv)[inside]))
})
keep("standardised rmst", 0:1, means, NA)

# Where censoring times are tied, riskRegression 2022.11.28 counts each of them once for every tied
# row. So it is given untied times, and for tied ones its formula is summed here directly.
g <- transform(gbsg, hormon = factor(hormon))
model <- coxph(Surv(rfstime, status) ~ hormon + age + log(nodes) + grade, g, x = TRUE, y = TRUE)
censor <- coxph(Surv(rfstime, status == 0) ~ hormon + age + nodes + grade, g, x = TRUE, y = TRUE)
e <- fitted(glm(hormon ~ age + nodes + grade, binomial, g))
curve <- function(fit, times, data = g, ...) predictCox(fit, newdata = data, times = times, ...)$survival
u <- with(g, sort(unique(rfstime[status == 0 & rfstime <= 1826])))
dM <- outer(g$rfstime, u, "==") * (g$status == 0) -
  outer(g$rfstime, u, ">=") * predictCox(censor, newdata = g, times = u, type = "hazard")$hazard
y <- (g$rfstime <= 1826) * g$status / c(curve(censor, g$rfstime - 0.5, diag = TRUE)) +
  rowSums((1 - c(curve(model, 1826)) / curve(model, u)) * dM / curve(censor, u - 0.5))
keep("tied AIPW", 0:1, sapply(0:1, function(arm) {
  m <- 1 - c(curve(model, 1826, transform(g, hormon = factor(arm, 0:1))))
  mean(m + (g$hormon == arm) / (if (arm) e else 1 - e) * (y - m))
}), NA)

g$rfstime <- g$rfstime + seq_len(nrow(g)) / 1000
risks("gbsg", coxph(Surv(rfstime, status) ~ hormon + age + log(nodes) + grade, g, x = TRUE, y = TRUE),
      glm(hormon ~ age + nodes + grade, binomial, g),
      coxph(Surv(rfstime, status == 0) ~ hormon + age + nodes + grade, g, x = TRUE, y = TRUE),
      g, c(730, 1826), product.limit = FALSE)

p <- transform(pbc, edema = factor(1 * (edema > 0)), lbili = log(bili), time = time + id / 1000)
risks("pbc", CSC(Hist(time, status) ~ edema + age + lbili, p),
      glm(edema ~ age + lbili, binomial, p),
      coxph(Surv(time, status == 0) ~ edema + age + lbili, p, x = TRUE, y = TRUE),
      p, c(1000, 2500), cause = 2)
cox("cause", coxph(Surv(time, status == 2) ~ edema + age + lbili, p, robust = TRUE))
curves <- summary(survfit(Surv(time, factor(status)) ~ edema, p), times = 2500)
keep("aalen-johansen", 0:1, curves$pstate[, 3], curves$std.err[, 3])
write.csv(do.call(rbind, rows), "survival.csv", row.names = FALSE)
