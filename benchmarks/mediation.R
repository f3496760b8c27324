# The indirect effect by mice, with its defaults, inside each bootstrap sample.
# Arguments: a CSV file and the number of samples. Prints the processor seconds that they took.
suppressMessages(library(mice))
args <- commandArgs(TRUE)
d <- read.csv(args[1])[c("C", "X", "A", "M", "Y")]
indirect <- function(x) {
  y <- coef(lm(Y ~ A * M + C + X, x))
  coef(lm(M ~ A + C + X, x))[["A"]] * (y[["M"]] + y[["A:M"]])
}
pooled <- function(x) mean(sapply(complete(mice(x, printFlag = FALSE), "all"), indirect))
set.seed(1)
invisible(pooled(d))
cat(sum(system.time(replicate(as.integer(args[2]), pooled(d[sample(nrow(d), replace = TRUE), ])))[1:2]))
