# Times R's mice and smcfcs on a CSV file, for speed.py. Prints: seconds, AIPW, standard error.
# Usage: Rscript peers.R (mice | mice-defaults | smcfcs) FILE TREATMENT_FORMULA OUTCOME_FORMULA REPEATS
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
data <- read.csv(arguments[2])
treatment <- as.formula(arguments[3])
outcome <- as.formula(arguments[4])
a <- all.vars(treatment)[1]
y <- all.vars(outcome)[1]

aipw <- function(table) {
  e <- fitted(glm(treatment, binomial, table))
  model <- lm(outcome, table)
  arm <- function(value) predict(model, replace(table, a, value))
  m1 <- arm(1)
  m0 <- arm(0)
  terms <- m1 - m0 + table[[a]] * (table[[y]] - m1) / e -
    (1 - table[[a]]) * (table[[y]] - m0) / (1 - e)
  c(mean(terms), var(terms) / length(terms))
}

impute <- function(m) {
  if (peer == "smcfcs") {
    method <- ifelse(colSums(is.na(data)) > 0, "norm", "")
    capture.output(done <- smcfcs::smcfcs(data, "lm", arguments[4], method, m = m))
    return(done$impDatasets)
  }
  if (peer == "mice") {
    done <- mice::mice(data, m = m, method = "norm", maxit = 1, printFlag = FALSE)
  } else {
    done <- mice::mice(data, m = m, printFlag = FALSE)
  }
  mice::complete(done, "all")
}

analyse <- function(m) {
  each <- sapply(impute(m), aipw)
  c(mean(each[1, ]), sqrt(mean(each[2, ]) + (1 + 1 / m) * var(each[1, ])))
}

set.seed(1)
invisible(suppressWarnings(analyse(2)))
seconds <- numeric()
for (repetition in seq_len(as.integer(arguments[5]))) {
  seconds <- c(seconds, system.time(found <- suppressWarnings(analyse(20)))[["elapsed"]])
}
cat(median(seconds), found, "\n")
