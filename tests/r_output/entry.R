# Delayed entry and start-stop rows. Run in this folder; it writes entry_data.csv and entry.csv.
library(survival)
set.seed(25)
n <- 300
d <- data.frame(x = round(rnorm(n), 2), g = rbinom(n, 1, 0.5), w = sample(1:4, n, TRUE) / 2)
d$A <- rbinom(n, 1, plogis(0.5 * d$x))
d$site <- sample(60, n, TRUE)
d$entry <- 50 + sample(0:16, n, TRUE, c(8, rep(1, 16))) / 2
waits <- cbind(rexp(n, 0.08), rexp(n, 0.12 * exp(0.6 * d$x - 0.5 * d$A)), rexp(n, 0.05))
d$exit <- d$entry + ceiling(2 * apply(waits, 1, min)) / 2  # many exits tie with entries
d$cause <- apply(waits, 1, which.min) - 1
d$status <- as.numeric(d$cause == 1)
write.csv(d, "entry_data.csv", row.names = FALSE)

out <- NULL
keep <- function(case, estimate, std_error = NA) {
  out <<- rbind(out, data.frame(case, estimate = c(estimate), std_error = c(std_error)))
}
cox <- function(case, fit) keep(case, coef(fit), sqrt(diag(vcov(fit))))
d$id <- seq_len(n)
plain <- coxph(Surv(entry, exit, status) ~ A + x, d, id = id, robust = TRUE)
cox("plain", plain)
cox("strata", coxph(Surv(entry, exit, status) ~ A * x + strata(g) + offset(x / 4), d, weights = w,
                    id = id, robust = TRUE))
cox("entry term", coxph(Surv(entry, exit, status) ~ A + x + entry, d, id = id, robust = TRUE))
cox("cause", coxph(Surv(entry, exit, cause == 2) ~ A + x, d, id = id, robust = TRUE))
cox("clusters", coxph(Surv(entry, exit, status) ~ A + x, d, cluster = site))
cox("heart", coxph(Surv(start, stop, event) ~ age + surgery + transplant, heart, cluster = id))
d$balanced <- d$w / ave(d$w, d$A, FUN = sum)
cox("marginal", coxph(Surv(entry, exit, status) ~ A, d, weights = balanced, id = id, robust = TRUE))
keep("zph", cox.zph(coxph(Surv(entry, exit, status) ~ A + x, d))$table["GLOBAL", "chisq"])

times <- c(54, 58)
km <- survfit(Surv(entry, exit, status) ~ A, d, weights = w, id = id, robust = TRUE)
at <- summary(km, times = times)
keep("km", 1 - at$surv, at$std.err)
keep("rmst", summary(km, rmean = 58)$table[, "rmean"] - min(0, km$start.time))
aj <- survfit(Surv(entry, exit, factor(cause)) ~ A, d, weights = w, id = id)
keep("aalen-johansen", summary(aj, times = times)$pstate[, 2])
for (a in 0:1) {
  curves <- summary(survfit(plain, newdata = transform(d, A = a)), times = times)
  keep("gformula", 1 - rowMeans(curves$surv))
}
hazard <- survfit(Surv(entry, exit, status) ~ 1, d)
until <- stepfun(hazard$time, c(0, hazard$cumhaz))
keep("nelson-aalen", coef(lm(x ~ I(until(exit) - until(entry)), d))[2])
write.csv(out, "entry.csv", row.names = FALSE)
