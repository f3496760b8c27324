"""The statistical rules for choosing families, screening the data and checking the formulas."""

# The treatment and the status

MOST_ARMS = 20
"""A treatment may have at most this many arms."""

MOST_CAUSES = 10
"""A status in Surv() may mark at most this many kinds of event."""

# The strata of a Cox model

MANY_STRATA = 50
"""With more strata than this, assumed formulas hold a stratum's mean in place of an indicator for
each."""

FEW_ROWS_PER_STRATUM = 30
"""They also hold that mean with more than `CORRECTED_STRATA` strata, if those average fewer rows
than this."""

STRATA_PER_LEVEL = 3
"""A factor nearly marks the strata if there are fewer than this many to each of its levels. An
assumed formula never holds both such a factor and the strata's mean."""

CORRECTED_STRATA = 10
"""With more strata than this, the joint model's baseline is adjusted for the covariates, and FI and
DR allow for small risk sets."""

FEW_STRATA = 5
"""Those two corrections also apply with more strata than this, if they have few events. With no
more, strata are never treated as small."""

FEW_EVENTS_PER_STRATUM = 50
"""Strata have few events if, on average, they have fewer than this of the rarest cause."""

SMALL_STRATA_SHORTFALL = 0.05
"""Small strata bring a warning if they make the sandwich's standard errors too small by more than
this share."""

SKEWED_FOR_MEAN = 1
"""A number whose skewness is larger than this enters a stratum's mean by its normal score."""

# The choice of a family

MOST_ROWS_FOR_CHOICE = 50_000
"""A family is chosen from at most this many evenly spaced rows."""

FEWEST_ROWS_FOR_CHOICE = 20
"""With fewer observed values, the data's shape does not move a variable off the normal family."""

ROWS_PER_COLUMN = 2
"""The regression whose residuals choose a family drops its incomplete predictors if it has fewer
rows for each column than this."""

SPARE_ROWS_FOR_CHOICE = 10
"""Residuals are examined only if there are this many more rows than columns."""

BEYOND_CHANCE = 3.5
"""Skewness, kurtosis or overdispersion counts only beyond this many standard errors."""

SKEWNESS = 0.15
"""Residuals are skewed only if their skewness is also larger than this."""

KURTOSIS = 0.3
"""Residuals are heavy-tailed or flat only if their excess kurtosis is also larger than this in
size."""

OVERDISPERSION = 0.1
"""A count is negative binomial only if its variance also exceeds Poisson's by this share."""

FEW_VALUES = 20
"""A variable with at most this many values is on a short scale, and so is ordinal."""

ROWS_PER_VALUE = 2
"""A short scale must have at least this many rows for each value, on average."""

HEAP_SHARE = 0.1
"""A variable has a spike, and so is ordinal, only if one value holds this share of its rows."""

HEAP_RATIO = 2
"""A spike has at least this many times the rows of either neighbouring value."""

HEAP_ROWS = 5
"""A spike has at least this many rows."""

IMPOSSIBLE_SHARE = 0.003
"""The normal family is given up if more than this share of its imputations would be negative or out
of range, where the variable never is."""

PLAINLY_IMPOSSIBLE_SHARE = 0.02
"""A declared normal family is warned of if more than this share of its imputations would be
impossible."""

ROWS_BEYOND_RANGE = 9
"""This many rows' worth of imputations may fall outside the observed range by chance, before any
counts as impossible."""

NORMAL_REACH = 5
"""A normal variable's terms must be defined within this many standard deviations of its mean.
Otherwise it is ordinal."""

ROWS_FOR_REACH = 50
"""The terms are tried at those distant values in this many rows."""

PEAKS_GAIN = 0.05
"""A two-peaked variable is a mixture only if shifting its values beats shifting its normal scores
by this log likelihood for each row."""

PEAKS_NOISE = 1.5
"""That gain must also exceed this number over the square root of the number of rows."""

PEAKS_BINS = 5
"""That gain is measured on histograms with this many bins to a residual standard deviation."""

PEAKS_MARGIN = 0.5
"""A variable that is never negative is a mixture only if its imputations stay this many residual
standard deviations above zero."""

COMPONENTS = 3
"""A mixture has this many normal components, unless a simpler one will do."""

FLAT_COMPONENTS = 2
"""A mixture for flat residuals has this many components, since they would leave another
undetermined."""

SPREAD_SLOPE = 0.05
"""The outcome's spread depends on a column only if its log changes by this much for each standard
deviation of the column."""

SPREAD_LEVEL = 2e-4
"""The one-sided level of the test for unequal spread, which is divided among the columns."""

SPREAD_CAP = 4
"""In that test, no residual counts for more than this many times the mean absolute residual."""

MOST_SPREAD_COLUMNS = 4
"""At most this many columns are selected for the outcome's spread, besides the treatment."""

REPRESENTATIVE_SHARE = 0.9
"""If at most this share of the rows is complete, a departure from normality must remain once they
are weighted to stand for all rows."""

WEIGHTING_CAP = 4
"""In the model for those weights, each column is held within this many standard deviations of its
mean."""

WEIGHTING_FLOOR = 0.1
"""For those weights, a row's chance of being complete is raised to at least this share of the
average chance."""

OUTLIER_LEVEL = 1e-3
"""The one-sided level, divided among the rows, at which an incomplete row's outcome is an outlier.
The outcome is then a mixture."""

OUTLIER_MARGIN = 1.5
"""An outlier must also lie beyond this many times the most that the incomplete variables explain in
any complete row."""

STRAIGHT_SHARE = 0.93
"""An ordinal variable counts as skewed if its normal score explains less than this share of its
variance."""

# Numbers that may be codes for a missing value

FEWEST_ROWS_FOR_CODES = 10
"""Codes such as -99 are looked for only in variables with this many observed values."""

MOST_CODES = 9
"""At most this many values at either end of a variable are taken for codes."""

FAR_CODE_GAP = 2
"""A long code such as 999 is reported, however rare, if its gap from the other values is over this
many times their range."""

CODE_ROWS = 5
"""A nearer code must stand in at least this many rows."""

CODE_SHARE = 0.002
"""A nearer code must also stand in at least this share of the other rows' number."""

CODE_STEPS = 3
"""A code must lie about this many of the variable's usual steps, or more, from its other values."""

VALUES_FOR_STEP = 12
"""The usual step is the median among this many distinct values nearest to the code."""

CODE_WIDTHS = 2
"""A code's gap must exceed this many times the width that holds as many of the nearest other rows
as the code has."""

WIDTH_ONE_IN = 20
"""That width is measured on at most one in this many of the other rows."""

CODE_GAP_PARTS = 2
"""A code's gap must exceed the other values' range divided by this."""

COMMON_CODE_GAP_PARTS = 10
"""For a long code that is common, the range is divided by this instead."""

COMMON_CODE_ROWS = 10
"""A common code stands in at least this many rows."""

COMMON_CODE_ONE_IN = 200
"""A common code also has at least one row for this many others."""

NEGATIVE_CODE_ROWS = 3
"""The only negative values of an amount are reported as codes if they stand in this many rows."""

NEGATIVE_CODE_RATIO = 10
"""A common negative code needs no gap if the amount's median is this many times its size."""

SCALE_CODE_ONE_IN = 100
"""An 8 or 9 beyond a short scale is reported if it has at least one row for this many others."""

# Factors that are identifiers

IDENTIFIER_LEVELS = 20
"""A factor is refused as an identifier only if it has more levels than this."""

IDENTIFIER_SHARE = 0.5
"""An identifier also has at least this many levels for each row."""

# Variables that are functions of others

FEWEST_ROWS_FOR_RELATIONS = 16
"""With fewer rows no variable is reported as a function of others, since nothing can be told from
chance."""

MOST_RELATIONS = 8
"""At most this many derived variables are reported."""

RELATION_CHANCE = 1e-10
"""A band, regrouping or skip is reported only if unrelated variables would fit it with less than
this probability."""

SCREENED_ROWS = 400
"""Pairs of variables are screened on this many rows, before a relation is confirmed in all."""

UNUSUAL_ROWS = 10
"""That screen adds up to this many rows in which a nearly constant variable has another value."""

COMBINATION_ROWS = 500
"""Sums and products are screened on this many rows, before they are confirmed in all."""

COMBINATION_SPARE_ROWS = 15
"""A sum or product must hold in this many more informative rows than it has variables."""

CANDIDATE_UNEXPLAINED = 0.03
"""A variable is a candidate for a sum or product if the others leave less than this share of its
variance unexplained."""

PARTIAL_F = 30
"""Another variable belongs in that sum or product if its partial F statistic is above about
this."""

ROUNDED_UNEXPLAINED = 2e-3
"""A sum or product holds up to rounding only if it leaves at most this share of the variance
unexplained."""

ROUNDING_SLACK = 1.25
"""No row may miss the relation by more than this many times what rounding could explain."""

MOST_BANDS = 20
"""A variable is taken for bands of another only if it has at most this many values."""

ROUNDED_BAND_VALUES = 25
"""Bands may overlap at their cut points only if their source has at least this many values."""

ROUNDED_BAND_ONE_IN = 10
"""At most one in this many rows may lie where bands overlap."""

MEASURED_VALUES = 12
"""If the source of bands has fractions and more values than this, its distinct values too must fit
beyond chance."""

MONOTONE_STEPS = 15
"""A variable is taken for a transform of another only if it makes this many steps, all in one
direction."""

SKIP_ZERO_SHARE = 0.5
"""An amount is taken to be skipped at some levels only if less than this share of it is zero at the
others."""

# The compatibility check

DISCRETE_VALUES = 24
"""The compatibility check takes a variable with more values than this to be continuous."""

MOST_ROWS_TO_CHECK = 2_000
"""A verdict that turns on how the covariates go together is undecided if they have more distinct
rows than this."""

ROWS_PER_ENTRY_PRODUCT = 50
"""An assumed formula holds products with the entry only if it has this many rows for each term,
and only with numbers that differ from their commonest value in as many of those rows."""

MOST_LEVEL_CODES = 20
"""In `polr` and `multinom`, a number with more values is taken for a measurement, and refused."""

FEWEST_CLUSTERS = 3
"""A random intercept needs at least this many clusters."""

FEWEST_AGREEING_VALUES = 10
"""Copying a variable to a cluster's other rows brings a warning, unless at least this many of its
values repeat another of the same cluster."""

STRAY_CLUSTERS = 0.03
"""An incomplete variable that varies within no more than this share of the clusters brings a
warning, since it may belong to the cluster and hold a few wrong values."""
