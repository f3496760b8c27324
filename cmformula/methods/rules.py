"""The statistical rules of the methods for missing values."""

FEW_EFFECTIVE_DRAWS = 10
"""FI with `draws=` warns if the median incomplete row rests on fewer effective draws than this."""

MISSING_TREATMENT_SHARE = 0.02
"""Imputing the treatment without the outcome brings a warning if over this share of it is missing.
The estimate shrinks by about that share."""

BURN_IN = 20
"""MI's chain runs this many cycles before its first imputation."""

SETTLING_CYCLES = 5
"""This many cycles at the start of MI's chain are left out in judging whether it has mixed."""

LEAST_ROUNDS = 5
"""Imputations that are drawn side by side share their fitted models, so MI draws them in at least
this many rounds, each with other fits."""

POOR_MIXING_CORRELATION = 0.6
"""MI warns that its chain has not mixed if the means of successive imputations have a correlation
above this."""

R_HAT_CYCLES = 12
"""R-hat compares MI's parallel chains if each has this many cycles, and otherwise the two halves of
the first."""

DONORS = 5
"""Predictive mean matching draws from this many nearest donors."""

CONTINUOUS_ROWS_PER_VALUE = 10
"""Matching takes a number to be continuous if it has one distinct value for every this many
observed rows, and some to spare."""

CONTINUOUS_SPARE_VALUES = 20
"""Matching takes a number to be continuous only if it has over this many distinct values to
spare."""

SMOOTH_DONORS = 1.5
"""For the jackknife, matching takes a quantile of many near donors: this many times the square root
of the number of rows."""

MISSING_TOGETHER_SHARE = 0.5
"""MI imputes two variables as a group if this share of the rows that lack either lack both."""

TIGHT_CORRELATION = 0.7
"""MI also imputes two variables as a group if their partial correlation is above this, and enough
rows lack both."""

TIGHT_PAIR_ROWS = 3
"""Two closely correlated variables are imputed as a group only if at least this many rows lack
both."""

TIGHT_PAIR_SHARE = 0.005
"""Two closely correlated variables are imputed as a group only if at least this share of the rows
lack both."""

CORRELATION_SPARE_ROWS = 30
"""MI judges partial correlations only if the complete rows outnumber the columns by this many."""

COMMON_PATTERN_SHARE = 0.03
"""A pattern of missingness gets imputation models of its own if it has this share of the rows that
lack any of a group's variables."""

MOST_PATTERNS = 6
"""At most this many patterns of missingness in a group of variables get imputation models of their
own."""

CLUSTER_VARIANCE_LOST = 0.05
"""Multiple imputation warns if ignoring the clusters loses over this share of the variance of a
variable's mean."""

STRONG_CLUSTERING = 0.25
"""Without a random intercept, any method that imputes warns if over that share of a variable is
missing and its residuals' intraclass correlation is above this."""

CLUSTERING_STANDARD_ERRORS = 3.0
"""An imputed variable counts as alike within clusters if its design effect exceeds one by this many
standard errors, or is above two."""

OUTLIER_QUANTILES = (0.01, 0.99)
"""An assumed missingness model may hold a variable with far outliers within these quantiles. That
is tried if one complete row would stand for more than the square root of the number of rows."""

FAR_OUTLIER = 0.5
"""An outlier is far if it lies beyond the outer quantiles by this share of the distance between
them. For a normal variable that is 4.7 standard deviations from the mean."""

CAP_MARGIN = 2.0
"""DR caps the inverse propensities of an incomplete row that weighs over this many times its arm's
heaviest complete row."""

CAP_ALL_RATIO = 1.25
"""DR caps the inverse propensities of all of an arm's completed rows if their total is over this
many times what it would be when capped."""

LEAST_CAP = 2.0
"""DR's cap is the largest inverse propensity among the arm's complete rows, but at least this."""

FEWEST_AT_RISK = (20, 80, 320)
"""For a Cox model's coefficients, DR gives FI's weights to the rows at risk at any event that has
fewer at risk than the first of these. It tries the next if its equation then has no solution."""

UNAUGMENTED_SHARE = 0.25
"""DR says that it is only partly doubly robust if it gives FI's weights to over this share of the
rows."""

FEWEST_CANDIDATES = 16
"""However large the data, DR and raking may take each row's expectation over this many completed
versions."""

MOST_CANDIDATES = 128
"""Where quadrature would be too large, DR and raking take each row's expectation over at most about
this many completed versions."""

RAKING_FAINT_SHARE = 0.02
"""Where expectations are not by quadrature, raking leaves out an auxiliary variable if under this
share of its variance is known without the missing values."""

RAKING_FAINT_ROWS = 10
"""The share below which raking leaves out an auxiliary variable is at most this over the number of
rows, so that no bias outlasts a growing sample."""

MOST_FOLDS = 100
"""DML takes at most this many folds."""

BOUND_SCALE = 5
"""By default, DML bounds a learned probability below by this over sqrt(n) log(n), for n rows."""

BOUND_RAREST_RATIO = 10
"""DML's default bound is at most the share of the rarest level, divided by this."""

BOUNDED_SHARE = 0.01
"""DML warns if its bound raises the learned probabilities of over this share of the rows."""

CLEAR_LEAD = 2.5
"""A learner is clearly better or worse than a formula if their held-out deviances differ by over
this many standard errors."""

POOR_LEARNER_LOSS = 0.05
"""A learner that is clearly worse than the formula brings a warning if it adds over this share to
the held-out deviance."""

OVERFIT_GAIN = 0.02
"""DML says that the complete rows are few if shrinkage alone removes over this share of the
held-out deviance of both formulas."""

LEAST_PREDICTION = 1e-4
"""A supplied learner's probabilities are kept above this, and its rates above this share of the
mean rate."""

BOOSTING_STAGES = (3, 6, 9, 14, 22, 34, 50, 75)
"""DML's default learner adds trees in stages of these sizes."""

STAGE_KEPT = 0.25
"""A stage of trees is kept if it lowers the held-out deviance by over this many standard errors."""

STAGE_CONTINUED = 1.0
"""Boosting stops after a stage that lowers the held-out deviance by fewer standard errors than
this."""

LEARNING_RATE = 0.35
"""Each boosted tree is shrunk by this factor."""

TREE_LEAVES = 7
"""A boosted tree has at most this many leaves."""

LEAF_ROWS = 20
"""A tree's leaf needs this many rows, or fewer in a small sample."""

LEAF_DIVISOR = 20
"""In a small sample, a tree's leaf needs the number of training rows divided by this."""

FEWEST_LEAF_ROWS = 5
"""However small the sample, a tree's leaf needs this many rows."""

LEAF_PENALTY = 5.0
"""The value in a tree's leaf has a ridge penalty of this size."""

TREE_BINS = 127
"""The trees see each number in at most this many bins."""

CURVE_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)
"""DML's default learner tries curves with knots at these quantiles."""

PRODUCTS_TRIED = 40
"""DML's default learner tries this many products of two variables."""

MOST_ADDED_TERMS = 25
"""DML's default learner chooses at most this many curves and products for each linear predictor."""

ROWS_PER_ADDED_TERM = 20
"""DML's default learner chooses at most one curve or product for every this many rows."""

MOST_TRIAL_CELLS = 20_000
"""The methods for trials refuse covariates whose table has more cells than this."""

GIBBS_BURN_IN = 100
"""The Gibbs sampler for trials runs this many cycles before its first imputation."""

GIBBS_PRIOR_SD = 10.0
"""In the Gibbs sampler for trials, each outcome coefficient has a normal prior with this standard
deviation, once the columns are made orthonormal."""

GIBBS_R_HAT = 1.1
"""The Gibbs sampler for trials warns if its largest split R-hat is above this."""

TWO_LEVEL_BURN_IN = 40
"""With a random intercept, a chain runs this many cycles before any is kept."""

SETTLING_SWEEPS = 10
"""In the first this many of them, its steps go straight towards the posterior's mode."""

FEWEST_SWEEPS = 60
"""It then runs at least this many more, so that its mixing can be judged. A few imputations are
spaced further apart to fill them."""

THINNED_CORRELATION = 0.4
"""While successive imputations are correlated by more than this, their spacing is doubled."""

MOST_THINNING = 4
"""The spacing grows to at most this many times what it was at first."""

INTERCEPT_PRIOR_SPREAD = 3.0
"""In a chain, a random intercept's standard deviation has a half-normal prior with this scale: on
the link's scale, or in standard deviations of a normal variable."""

PRIOR_SQUARES = 1e-4
"""There, this much is added to the residual sum of squares of a standardised variable, so that its
variance cannot reach zero."""

UNDEFINED_PROPOSALS = 0.01
"""With a random intercept, SMC refuses a term that is undefined at over this share of the values
that a variable's own model proposes."""
