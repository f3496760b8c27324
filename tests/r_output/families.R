# Writes families.csv: R's fits to families_data.csv. Run it in this folder.
library(MASS)
set.seed(1); n <- 300
x <- round(rnorm(n), 3); A <- rbinom(n, 1, 0.5)
d <- data.frame(x, A, score = findInterval(0.8 * x + rnorm(n), c(-1, 0, 0.4, 1.5)),
                count = rnegbin(n, exp(1 + 0.5 * A + 0.3 * x), 1.5))
write.csv(d, "families_data.csv", row.names = FALSE)
ordinal <- polr(factor(score) ~ x + A, d, method = "probit", Hess = TRUE, control = list(reltol = 1e-14))
negbin <- glm.nb(count ~ A + x, d, control = glm.control(1e-12, 100))
rows <- function(model, estimate, std_error) data.frame(model, term = names(estimate), estimate, std_error)
write.csv(rbind(rows("polr", c(coef(ordinal), ordinal$zeta), sqrt(diag(vcov(ordinal)))),
                rows("glm.nb", c(coef(negbin), theta = negbin$theta), NA)),
          "families.csv", row.names = FALSE)
