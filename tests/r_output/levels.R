# Writes levels_data.csv and levels.csv, for tests/effects/test_levels.py. Run it in this folder.
set.seed(25)
n <- 240
d <- data.frame(x = round(rnorm(n), 3), arm = sample(c("a", "b", "c"), n, TRUE, c(5, 2, 3)))
d$A <- as.integer(d$arm != "a")
d$w <- round(runif(n, 0.5, 2), 2)
# The arms differ in spread too, so that the odds are not proportional.
d$y <- findInterval(d$x + 0.8 * d$A + (1 + 1.5 * (d$arm == "c")) * rlogis(n), c(-1, 0.5, 2)) + 1
write.csv(d, "levels_data.csv", row.names = FALSE)

polr <- function(formula, weights = rep(1, n)) {
  environment(formula) <- environment()
  suppressWarnings(MASS::polr(formula, d, weights = weights, control = list(reltol = 1e-15)))
}
standardised <- function(fit) {
  c(sapply(0:1, function(a) colMeans(predict(fit, transform(d, A = a), type = "probs"))))
}
design <- survey::svydesign(~1, weights = ~w, data = d)
surveyed <- survey::svyolr(ordered(y) ~ arm, design, control = list(reltol = 1e-15))
multinomial <- nnet::multinom(factor(y) ~ A + x, d, reltol = 1e-15, trace = FALSE)
found <- list(
  two = coef(polr(ordered(y) ~ A)),
  three = coef(polr(ordered(y) ~ arm)),
  weighted = coef(polr(ordered(y) ~ arm, d$w)),
  weighted_errors = sqrt(diag(vcov(surveyed)))[1:2],
  adjusted = coef(polr(ordered(y) ~ A + x)),
  ordered = standardised(polr(ordered(y) ~ A + x)),
  factor = standardised(multinomial)
)
table <- data.frame(name = rep(names(found), lengths(found)), value = unlist(found))
write.csv(table, "levels.csv", row.names = FALSE)
