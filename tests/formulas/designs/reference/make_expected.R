# Writes data.csv and expected.jsonl. Run it in this folder:
#   LC_ALL=C.UTF-8 Rscript make_expected.R
# A column is stored as one number, its sum against fixed irregular weights, with -7 for NA.
library(splines)
icuSetCollate(locale = "en_US")
stopifnot(identical(sort(c("B", "a")), c("a", "B")))
set.seed(1)

d <- read.csv("r_formulas_data.csv", check.names = FALSE)[1:61, ]
n <- nrow(d)
d$word <- sample(rep_len(c("b", "B", "a", "Ab", "éa", "eb", "Z", "10", "9", "a b", "a_b", "a-b", "<5"), n))
d$f <- factor(sample(letters[1:3], n, TRUE), c("b", "c", "a"))
d$o <- ordered(sample(1:4, n, TRUE), labels = c("poor", "fair", "good", "best"))
d$tie <- round(sample(seq(0.05, 2.95, 0.1), n, TRUE), 2)
d$`in` <- round(rnorm(n), 2)
d$class <- sample(0:1, n, TRUE)
d$m <- replace(round(rnorm(n), 2), sample(n, 9), NA)
d$mg <- replace(sample(c("u", "v", "w"), n, TRUE), sample(n, 9), NA)
write.csv(d, "data.csv", row.names = FALSE, quote = FALSE)

json <- function(x) paste0("[", paste(encodeString(x, quote = '"'), collapse = ","), "]")
lines_of <- function(path) grep("^#", readLines(path), value = TRUE, invert = TRUE)

# The columns that lm() would use.
design <- function(text) {
  frame <- suppressWarnings(
    model.frame(as.formula(text), d, na.action = na.pass, drop.unused.levels = TRUE)
  )
  X <- suppressWarnings(model.matrix(attr(frame, "terms"), frame))
  X[is.na(X)] <- -7
  sums <- sprintf("%.11g", colSums(X * sin(seq_len(n)^2)))
  sprintf('{"formula":%s,"names":%s,"sums":[%s]}', encodeString(text, quote = '"'),
          json(as.character(colnames(X))), paste(sums, collapse = ","))
}

random_terms <- function(depth) {
  if (depth == 0 || runif(1) < 0.15) return(sample(c("x", "z", "g", "b", "factor(T)"), 1))
  operator <- sample(c("+", "+", "+", "*", ":", "/", "%in%", "^"), 1)
  if (operator == "^") return(sprintf("(%s)^%d", random_terms(depth - 1), sample(2:3, 1)))
  text <- paste(random_terms(depth - 1), operator, random_terms(depth - 1))
  if (runif(1) < 0.5) paste0("(", text, ")") else text
}
random_formula <- function() {
  ending <- sample(c("", "", " - 1", paste(" -", random_terms(1))), 1)
  paste0("y ~ ", random_terms(3), ending)
}
drawn <- unique(replicate(as.integer(Sys.getenv("DRAWS", 80)), random_formula()))

updated <- function(line) {
  pair <- strsplit(line, " ; ")[[1]]
  new <- update(as.formula(pair[1]), as.formula(pair[2]))
  sprintf('{"update":%s}', json(c(pair, deparse1(new))))
}

writeLines(
  c(sapply(c(lines_of("formulas.txt"), drawn), design), sapply(lines_of("updates.txt"), updated)),
  "expected.jsonl"
)
