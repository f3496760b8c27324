# Makes domain_data.csv and domain.csv: svyglm's coefficients in subpopulations of a survey.
# Usage: Rscript domain.R
library(survey)
options(survey.lonely.psu = "adjust")
set.seed(1)
n <- 480
data <- data.frame(stratum = rep(1:8, each = 60), psu = rep(1:32, each = 15))
data$x <- round(rnorm(n), 2)
data$w <- round(runif(n, 1, 4), 2)
data$a <- rbinom(n, 1, plogis(data$x))
data$y <- round(data$x + data$a * (1 + 2 * rnorm(8)[data$stratum]) + rnorm(n), 2)
data$age <- ifelse(runif(n) < 0.02, NA, sample(5:80, n, TRUE))
write.csv(data, "domain_data.csv", row.names = FALSE, na = "")
designs <- list(
  both = svydesign(~psu, strata = ~stratum, weights = ~w, data = data),
  cluster = svydesign(~psu, weights = ~w, data = data),
  strata = svydesign(~1, strata = ~stratum, weights = ~w, data = data)
)
conditions <- c("age >= 60", "psu %% 4 < 2 & stratum > 2 & age >= 18", "psu %% 4 == 1 | psu < 4")
rows <- list()
for (name in names(designs)) for (condition in conditions) {
  within <- function(design) eval(bquote(subset(design, .(str2lang(condition)))))
  plain <- within(designs[[name]])
  fit <- svyglm(y ~ a + x, plain)
  jackknife <- svyglm(y ~ a + x, within(as.svrepdesign(designs[[name]])))
  rows[[length(rows) + 1]] <- data.frame(
    design = name, subset = condition, estimate = coef(fit)[["a"]], sandwich = SE(fit)[["a"]],
    jackknife = SE(jackknife)[[2]], df = degf(plain)
  )
}
write.csv(do.call(rbind, rows), "domain.csv", row.names = FALSE)
