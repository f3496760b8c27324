# Writes terms_data.csv, and R's tests and predictions for it. Run it in this folder.
library(MASS); library(nnet); library(survival); library(splines); library(sandwich)
set.seed(2); n <- 300
d <- data.frame(x = round(rnorm(n), 3), z = round(runif(n, 1, 9), 3), g = sample(letters[1:3], n, TRUE),
                s = sample(0:1, n, TRUE))
eta <- with(d, 0.5 * x + 0.1 * z + 0.4 * (g == "b") * (1 + x) - 0.5)
d <- transform(d, y = round(eta + rnorm(n), 3), b = rbinom(n, 1, plogis(eta)),
               count = rnegbin(n, z * exp(eta - 1), 2), cost = round(rgamma(n, 4, 4 / exp(eta / 3)), 3),
               grade = findInterval(eta + rlogis(n), c(-1, 0, 1)),
               time = round(rexp(n, exp(eta)), 2) + 0.01, status = rbinom(n, 1, 0.8))
write.csv(d, "terms_data.csv", row.names = FALSE)
tight <- glm.control(1e-13, 100)
fits <- list(
  lm = lm(y ~ x * g * s + ns(z, 3), d),
  logit = glm(b ~ x * g + poly(z, 2), binomial, d, control = tight),
  cloglog = glm(b ~ x + g, binomial("cloglog"), d, control = tight),
  poisson = glm(count ~ scale(x) + g + offset(log(z)), poisson, d, control = tight),
  negbin = glm.nb(count ~ x + g + offset(log(z)), d, control = tight),
  gamma = glm(cost ~ x + g, Gamma, d, control = tight),
  polr = polr(factor(grade) ~ x * g + z, d, Hess = TRUE, control = list(reltol = 1e-15)),
  multinom = multinom(factor(grade) ~ x + g, d, reltol = 1e-15, maxit = 1000, trace = FALSE),
  cox = coxph(Surv(time, status) ~ x * g + z + strata(s), d, robust = TRUE))

tests <- lapply(c("lm", "logit", "poisson", "polr", "cox"), function(name) {
  m <- fits[[name]]
  v <- if (name %in% c("lm", "logit", "poisson")) vcovHC(m, "HC0")
  if (name == "polr") {  # car tests polr by likelihood ratios, so its Wald tests are asked for by name
    slopes <- names(coef(m)); m$coefficients <- c("(Intercept)" = 0, coef(m))
    v <- diag(length(slopes) + 1); v[-1, -1] <- sandwich(fits$polr)[slopes, slopes]
    a <- car:::Anova.default(m, vcov. = v)
  } else a <- switch(name, cox = car::Anova(m, test.statistic = "Wald"), lm = car::Anova(m, vcov. = v),
                     car::Anova(m, vcov. = v, test.statistic = "Wald"))
  found <- data.frame(model = name, term = rownames(a), df = a$Df,
                      statistic = if (name == "lm") a$F else a$Chisq / a$Df)
  na.omit(found)
})
write.csv(do.call(rbind, tests), "terms_anova.csv", row.names = FALSE)

new <- d[1:4, ]; new$z[4] <- 11
rows <- function(model, estimate, low = NA, high = NA) data.frame(model, estimate = c(estimate), low, high)
found <- lapply(names(fits), function(name) {
  m <- fits[[name]]
  if (name %in% c("polr", "multinom")) return(rows(name, t(predict(m, new, type = "probs"))))
  if (name == "cox") {
    p <- predict(m, new, type = "lp", reference = "sample", se.fit = TRUE)
    risks <- sapply(1:4, function(i) 1 - summary(survfit(m, new[i, ]), times = c(0.3, 1))$surv)
    margin <- qnorm(0.975) * p$se.fit
    return(rbind(rows(name, exp(p$fit), exp(p$fit - margin), exp(p$fit + margin)), rows("risk", risks)))
  }
  estimate <- predict(m, new, type = "response")
  if (!name %in% c("lm", "logit", "poisson", "gamma")) return(rows(name, estimate))
  x <- model.matrix(delete.response(terms(m)), new, xlev = m$xlevels)
  margin <- qnorm(0.975) * sqrt(diag(x %*% vcovHC(m, "HC0") %*% t(x)))
  ends <- sapply(c(-1, 1), function(side) family(m)$linkinv(predict(m, new) + side * margin))
  rows(name, estimate, apply(ends, 1, min), apply(ends, 1, max))
})
late <- coxph(Surv(floor(z) / 20, time + floor(z) / 20, status) ~ x + g, d)
found$late <- rows("late", 1 - summary(survfit(late, new), times = c(0.3, 1))$surv)
write.csv(do.call(rbind, found), "terms_predict.csv", row.names = FALSE)
