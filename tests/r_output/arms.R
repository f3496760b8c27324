# Makes arms_data.csv and arms.csv, with nnet, survey and mitml. Run it in this folder.
suppressMessages({library(nnet); library(survey)})
set.seed(1)
n <- 300
d <- data.frame(stratum = rep(1:8, length.out = n), psu = sample(1:3, n, TRUE), w = round(runif(n, 1, 4), 2))
d$psu[d$stratum == 2] <- pmin(d$psu[d$stratum == 2], 2)
d$lonely <- ifelse(d$stratum == 5, 1, d$psu)
d$x <- round(rnorm(n) + d$stratum / 4, 3)
d$sex <- sample(c("f", "m"), n, TRUE)
d$arm <- sapply(d$x, function(x) sample(c("a", "b", "c"), 1, prob = exp(c(0, 0.4 * x - 0.4, 0.3 - 0.3 * x))))
d$y <- round(d$x + (d$arm == "b") * (1 + (d$sex == "m")) + d$stratum / 3 + d$psu / 4 + rnorm(n), 3)
d$event <- rbinom(n, 1, plogis(d$y - 3))
write.csv(d, "arms_data.csv", row.names = FALSE)

rows <- list()
keep <- function(name, estimate, error = NA) rows[[name]] <<- data.frame(name, estimate = c(estimate), error = c(error))

# The multinomial model with its sandwich, and each population's normalised weighted means.
ps <- multinom(arm ~ x + sex, d, trace = FALSE, reltol = 1e-16, abstol = 0, maxit = 1000, Hess = TRUE)
e <- fitted(ps); own <- class.ind(d$arm); x <- model.matrix(~ x + sex, d)
scores <- cbind(x * (own - e)[, 2], x * (own - e)[, 3])
keep("multinom", t(coef(ps)), sqrt(diag(vcov(ps) %*% crossprod(scores) %*% vcov(ps))))
tilts <- list(ATE = 1, ATT = e[, "c"], ATC = e[, "a"], ATO = 1 / rowSums(1 / e))
for (name in names(tilts)) keep(name, colSums(own * tilts[[name]] / e * d$y) / colSums(own * tilts[[name]] / e))

options(survey.lonely.psu = "adjust")
designs <- list(
  nested = svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE),
  rows = svydesign(~1, strata = ~stratum, weights = ~w, data = d),
  lonely = svydesign(~lonely, strata = ~stratum, weights = ~w, data = d, nest = TRUE))
designs$jackknife <- as.svrepdesign(designs$nested, type = "JKn")
for (name in names(designs)) {
  design <- designs[[name]]
  linear <- svyglm(y ~ arm + x + sex, design)
  keep(paste(name, "linear"), coef(linear), SE(linear))
  logistic <- svyglm(event ~ arm, design, family = quasibinomial(), epsilon = 1e-12)
  keep(paste(name, "odds"), coef(logistic)[-1], SE(logistic)[-1])
  cells <- svyglm(y ~ 0 + arm:sex, design)
  keep(paste(name, "cells"), coef(cells), SE(cells))
  for (test in list(c("arms", "y ~ arm", "~ arm"), c("groups", "y ~ arm * sex", "~ arm:sex"))) {
    found <- regTermTest(svyglm(as.formula(test[2]), design), as.formula(test[3]), df = degf(design))
    keep(paste(name, test[1]), c(found$Ftest, found$df, found$ddf, found$p))
  }
}

# D1, on the first rows of the data taken as the estimates of m imputations.
for (m in c(2, 10)) for (df in list(NULL, 40)) {
  if (m == 2 && !is.null(df)) next
  found <- mitml:::.D1(t(d[1:m, c("x", "y")]), array(c(9, 2, 2, 12), c(2, 2, m)), df)
  keep(paste("D1", m, if (is.null(df)) "inf" else df), c(found$F, found$k, found$v, pf(found$F, found$k, found$v, lower.tail = FALSE)))
}
write.csv(do.call(rbind, rows), "arms.csv", row.names = FALSE)
