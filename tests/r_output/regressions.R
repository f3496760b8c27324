# Writes regressions.csv: R's fits to regressions_data.csv. Run it in this folder.
suppressMessages({library(MASS); library(nnet); library(survival); library(survey); library(lavaan)})
set.seed(1); n <- 300
x <- round(rnorm(n), 2); z <- round(0.5 * x + runif(n, -1.5, 1.5), 2)
g <- sample(c("a", "b", "c"), n, TRUE); eta <- 0.4 * x - 0.3 * z + 0.3 * (g == "b")
entry <- round(runif(n), 1)
d <- data.frame(x, z, g,
  real = round(eta + rnorm(n), 2), binary = rbinom(n, 1, plogis(eta)),
  rare = rbinom(n, 1, 0.2 * exp(eta / 3)), years = round(runif(n, 1, 3), 1),
  count = rnegbin(n, exp(1 + eta), 2), positive = round(rgamma(n, 5, exp(-eta / 5)), 2),
  grade = findInterval(eta + rlogis(n), c(-1, 0, 1.2)),
  entry, time = round(entry + 0.1 + round(rexp(n, exp(eta)), 1), 1), status = rbinom(n, 1, 0.7),
  w = round(runif(n, 0.5, 3), 1), stratum = seq_len(n) %% 3, site = seq_len(n) %% 30)
d$x_gaps <- ifelse(runif(n) < plogis(d$real - 1), NA, x)
d$z_gaps <- ifelse(runif(n) < 0.15, NA, z)
d$real_gaps <- ifelse(runif(n) < 0.1, NA, d$real)
write.csv(d, "regressions_data.csv", row.names = FALSE, na = "")

tight <- glm.control(1e-14, 500)
on <- function(left, more = "") as.formula(paste(left, "~ x * z + g", more))
rows <- function(model, estimate, std_error = NA) data.frame(model, term = names(estimate), estimate, std_error)
of_glm <- function(model, formula, family, ...) rows(model, coef(glm(formula, family, d, control = tight, ...)))
of_polr <- function(model, method) {
  fit <- polr(on("factor(grade)"), d, method = method, control = list(reltol = 1e-16, maxit = 1000))
  rows(model, c(coef(fit), fit$zeta))
}
several <- multinom(on("factor(grade)"), d, reltol = 1e-16, abstol = 0, maxit = 1000, trace = FALSE)
of_cox <- function(model, formula, ...) rows(model, coef(coxph(formula, d, eps = 1e-11, ...)))
design <- svydesign(~site, strata = ~stratum, weights = ~w, data = d)
of_survey <- function(model, formula, family) {
  fit <- svyglm(formula, design, family = family, control = tight)
  rows(model, coef(fit), SE(fit))
}
of_lavaan <- function(model, formula) {
  fit <- sem(formula, d, missing = "ml", fixed.x = FALSE, se = "robust.huber.white",
             information = "observed", control = list(rel.tol = 1e-14), check.gradient = FALSE,
             optim.force.converged = TRUE)
  p <- parameterEstimates(fit); p <- p[p$lhs == all.vars(as.formula(formula))[1] & p$op != "~~", ]
  rows(model, setNames(p$est, ifelse(p$op == "~1", "(Intercept)", p$rhs)), p$se)
}
write.csv(rbind(
  rows("lm", coef(lm(on("real"), d))),
  of_glm("logit", on("binary"), binomial), of_glm("probit", on("binary"), binomial("probit")),
  of_glm("cloglog", on("binary"), binomial("cloglog")),
  of_glm("log", on("rare"), binomial("log"), start = c(-2, rep(0, 5))),
  of_glm("poisson", on("count", "+ offset(log(years))"), poisson),
  of_glm("gamma", on("positive"), Gamma), of_glm("gamma log", on("positive"), Gamma("log")),
  of_glm("gamma identity", on("positive"), Gamma("identity")),
  rows("glm.nb", coef(glm.nb(on("count", "+ offset(log(years))"), d, control = glm.control(1e-12, 100)))),
  of_polr("polr logistic", "logistic"), of_polr("polr probit", "probit"),
  rows("multinom", setNames(c(t(coef(several))), rownames(vcov(several)))),
  of_cox("coxph", on("Surv(time, status)")),
  of_cox("coxph strata", Surv(time, status) ~ x * z + strata(g)),
  rows("coxph weights", coef(coxph(on("Surv(time, status)"), d, weights = w, eps = 1e-11))),
  of_survey("svyglm linear", on("real"), gaussian),
  of_survey("svyglm logit", on("binary"), quasibinomial),
  of_survey("svyglm poisson", on("count"), quasipoisson),
  of_lavaan("lavaan one", "real ~ x_gaps + z"),
  of_lavaan("lavaan three", "real_gaps ~ x_gaps + z_gaps + years")
), "regressions.csv", row.names = FALSE)
