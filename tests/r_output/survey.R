# Makes survey_data.csv and survey.csv: svyglm's coefficients with weights and clusters.
# Usage: Rscript survey.R
set.seed(1)
n <- 120
data <- data.frame(site = rep(1:30, 4), x = round(rnorm(n), 2), w = sample(1:5, n, TRUE))
data$a <- rbinom(n, 1, plogis(data$x))
data$y <- rbinom(n, 1, plogis(data$x + data$a - 0.5 + rnorm(30)))
write.csv(data, "survey_data.csv", row.names = FALSE)
design <- survey::svydesign(~site, weights = ~w, data = data)
fit <- survey::svyglm(y ~ a * x, design, family = quasibinomial, control = list(epsilon = 1e-14))
write.csv(
  data.frame(term = names(coef(fit)), estimate = coef(fit), std_error = survey::SE(fit)),
  "survey.csv", row.names = FALSE
)
