"""When an estimate is corrected, and when it comes with a caution."""

LARGE_ARM = 10_000
"""Means get no small-sample correction if every arm of every group has this many rows, or clusters,
and no coefficient is asked for."""

EXTREME_SCORE = 0.01
"""A row's chance of an arm, or of being complete, is extreme below this."""

EXTREME_SHARE = 0.01
"""Extreme chances bring a warning if more than this share of the rows have them."""

EXTREME_ROWS = 2
"""Overlap is called poor only if more than this many rows have an extreme chance."""

NO_CHANCE = 1e-6
"""Where overlap is not poor, the full summary still names rows whose chance of an arm is below
this."""

DRIVER_SHARE = 0.6
"""A note on overlap names the covariates on which the extreme rows stand out by over this share of
the largest standardised gap."""

HEAVY_SHARE = 0.05
"""A weight is extreme if it is over this share of the total, in its arm or among the complete rows,
and also many times the mean."""

HEAVY_RATIO = 10
"""A weight is extreme only if it is over this many times the mean weight."""

SMALL_EFFECTIVE_SHARE = 0.25
"""An arm's weights are also extreme if its effective sample size is under this share of its
rows."""

CLIPPED_SHARE = 0.5
"""An incomplete row counts as clipped if its score is clipped in over this share of its completed
versions, by weight."""

SEPARATED_ROWS = 3
"""Separation by rare levels is no warning if they hold at most this many rows, and the model's
coefficients are not reported."""

SEPARATED_SHARE = 0.02
"""Those rare levels must also hold at most this share of the rows."""

NORMALISING_GAP = 1.0
"""IPW brings a warning if it is more than this many standard errors from its normalised form."""

DISAGREEMENT_P_VALUE = 0.01
"""DR and FI disagree if the p-value of their difference is below this, divided by the number of
overall contrasts, or without a treatment by the number of coefficients."""

DISAGREEMENT_SIZE = 1.0
"""Their difference must also exceed this many of FI's standard errors."""

MOST_TIMES = 100
"""Arms are compared at no more than this many times in one fit."""

FEW_EVENTS = 5
"""An arm with fewer events than this by the first time of comparison brings a warning."""

FEW_AT_RISK = 10
"""A time of comparison brings a warning if an arm then has fewer rows at risk than this, and fewer
than it has lost to censoring."""

EVENTS_PER_TERM = 5
"""A Cox model with fewer events than this for each coefficient brings a note."""

PROPORTIONALITY_P_VALUE = 0.01
"""The treatment's hazards are called non-proportional below this p-value. The other terms share the
same level between them."""

COARSE_TIES = 0.3
"""Times are too coarse for Efron's rule if, for the average event, over this share of those at risk
have an event at the same time."""

UNFOLLOWED_STRATA_SHARE = 0.02
"""Strata whose follow-up ends before the time of comparison bring a warning if they hold over this
share of the rows."""

UNCENSORED_CHANCE = 0.02
"""A row's risk is extrapolated if its chance of staying uncensored until the time of comparison is
below this."""

EXTRAPOLATED_SHARE = 0.01
"""Such rows bring a warning if they are over this share of all rows."""

TOTAL_NEAR_ZERO_P_VALUE = 0.05
"""The proportion mediated is withheld unless the total effect has a p-value below this. Beyond it,
the proportion has no bounded 95% interval."""

NO_CLUSTERING = 1e-6
"""An intraclass correlation under this is reported as a variance of zero between clusters."""

MIXED_DISPERSION = 1.3
"""A Poisson model with a random intercept warns if Pearson's dispersion is above this."""

DISPERSION_ERRORS = 3.0
"""That dispersion must also exceed one by this many standard errors."""
