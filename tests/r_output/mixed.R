# Makes mixed_data.csv and mixed.csv, with lme4. Run it in this folder.
suppressMessages(library(lme4))
set.seed(1)
sizes <- sample(1:9, 60, TRUE)
g <- sample(rep(seq_along(sizes), sizes))
n <- length(g)
u <- rnorm(60)[g]
d <- data.frame(g, x = round(rnorm(n) + rnorm(60)[g], 3), z = round(rnorm(60), 3)[g],
                kind = sample(c("a", "b", "c"), n, TRUE), a = rbinom(n, 1, 0.5), time = sample(1:4, n, TRUE))
eta <- 0.4 * d$x + 0.5 * d$z + 0.6 * d$a + 0.3 * (d$kind == "b")
d$y <- round(50 + 5 * (eta + u + rnorm(n)), 2)
d$flat <- round(eta + (e <- rnorm(n)) - 0.9 * ave(e, g), 3)
d$event <- rbinom(n, 1, plogis(eta + u - 0.5))
d$sticky <- rbinom(n, 1, plogis(eta + 4 * u - 2))
d$count <- rpois(n, d$time * exp(eta + 0.7 * u))
write.csv(d, "mixed_data.csv", row.names = FALSE)

right <- "~ x * a + z + kind + (1 | g)"
tight <- glmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9), tolPwrss = 1e-11)
binary <- function(y, link) glmer(paste(y, right), d, binomial(link), nAGQ = 60, control = tight)
fits <- list(
  linear = lmer(paste("y", right), d, REML = FALSE),
  singular = suppressMessages(lmer(paste("flat", right), d, REML = FALSE)),
  logit = binary("event", "logit"),
  probit = binary("event", "probit"),
  cloglog = binary("event", "cloglog"),
  sticky = binary("sticky", "logit"),
  poisson = glmer(paste("count", right, "+ offset(log(time))"), d, poisson, nAGQ = 25, control = tight))
rows <- lapply(names(fits), function(name) {
  fit <- fits[[name]]
  spreads <- as.data.frame(VarCorr(fit))$sdcor
  data.frame(name, term = c(names(fixef(fit)), c("cluster SD", "residual SD")[seq_along(spreads)]),
             estimate = c(fixef(fit), spreads),
             error = c(sqrt(diag(as.matrix(vcov(fit)))), NA * spreads))
})
write.csv(do.call(rbind, rows), "mixed.csv", row.names = FALSE)
