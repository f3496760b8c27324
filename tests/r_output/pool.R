# Makes pool_data.csv (five imputations of simulated rows) and pool.csv (mice::pool on them).
# Usage: Rscript pool.R
set.seed(1)
n <- 40
data <- data.frame(x = round(rnorm(n), 2), z = round(rnorm(n), 2))
data$y <- round(data$x + data$z + rnorm(n), 2)
data$b <- rbinom(n, 1, plogis(data$x))
data$x[sample(n, 12)] <- NA
done <- mice::mice(data, m = 5, printFlag = FALSE)
write.csv(mice::complete(done, "long")[-2], "pool_data.csv", row.names = FALSE)
pooled <- function(model, fits) {
  result <- mice::pool(fits)
  tests <- summary(result, conf.int = TRUE)
  cbind(model = model, result$pooled, p_value = tests$p.value, conf_low = tests[["2.5 %"]])
}
write.csv(
  rbind(pooled("lm", with(done, lm(y ~ x + z))), pooled("glm", with(done, glm(b ~ x + z, binomial)))),
  "pool.csv", row.names = FALSE
)
