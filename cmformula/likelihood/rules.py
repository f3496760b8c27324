"""The statistical rules of the joint model and of its integration."""

SETTLED = 0.02
"""The integration is refined until no estimate moves by more than this many standard errors."""

WORRYING = 0.1
"""A last change of over this many standard errors brings a warning. A large table is refined only
until it is under this."""

ROWS_PER_COLUMN = 5
"""A discrete model of many columns gets the weak penalty if its rarest level has fewer rows than
this for each column. An ordinal model gets it if so few rows lie outside its commonest level, or if
it has many columns and under twice as many rows."""

MANY_COLUMNS = 10
"""A model with more columns than this has many."""

FIRM_ROWS_PER_COLUMN = 10
"""The weak penalty on a confounder's model is firmer where it has fewer rows than this for each
column."""

MANY_LEVELS = 30
"""An incomplete factor with more levels than this is refused if it has few rows for each."""

MOST_PARAMETERS = 3_000
"""An incomplete factor is refused if its model would have more parameters than this."""

ROWS_PER_SCORE_TERM = 20
"""With fewer rows than this for each term of an assumed formula, a skewed predictor's normal score
takes the place of its value."""

UNDEFINED_SHARE = 0.001
"""Candidates at which a term is undefined get no weight if they hold under this share of the
probability. Otherwise the fit stops."""

RANGE_END_SHARE = 0.08
"""A note says when more than this share of an ordinal variable's imputations stop at an end of its
observed range."""

RANGE_END_RATIO = 5
"""That share must also be this many times the share of observed values there."""

RANGE_END_ROWS = 8
"""It must also amount to more than this many rows."""

RANGE_END_SERIOUS = 0.01
"""The note is a warning if they are more than this share of all rows."""

SWEEPS = 4
"""Each continuous value that SMC draws takes this many Metropolis-Hastings steps."""

SCATTER_WIDENING = 0.25
"""Scattered candidates are spread more widely than their normal curve, by this share over the root
of their dimension."""

BROAD_PRECISION = 2
"""In a model with many parameters, a row's candidates also cover the missing values' own
distribution if the rest of the row adds less precision than this."""

BROAD_SHIFT = 2.5
"""The rest of the row must also move them by less than this squared distance, in standard
deviations."""

BROAD_PULL = 0.6
"""Such candidates are centred this share of the way to where the rest of the row puts them."""
