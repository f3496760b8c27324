"""The statistical rules of preparing a study."""

REFUSED_ARM_ROWS = 5
"""One of three or more arms, or an arm within a group, is refused if it has no more than this many
rows."""

SMALL_ARM = 10
"""An arm with fewer rows or clusters than this brings a warning that the standard errors are
rough."""

RARE_ARM_SHARE = 0.02
"""One of three or more arms may be a slip in the data if it has less than this share of the rows,
and is also far smaller than the largest arm."""

RARE_ARM_RATIO = 10
"""An arm is far smaller than the largest if that has over this many times its rows."""

MISSPELT_WORD_LETTERS = 4
"""Two arms' names that are one letter apart bring a warning only if the word that differs has at
least this many letters."""

ONE_ARM_MISSING_P_VALUE = 0.05
"""A variable is reported as missing in one arm only if the chance that all its missing values would
fall in that arm is below this."""

ONE_ARM_MISSING_SHARE = 0.05
"""A variable that is missing in one arm only brings a warning if it is missing in over this share
of that arm."""

ROWS_PER_SLOPE = 5
"""The treatment model gets the weak penalty if the smallest arm has
fewer rows than this for each slope. Only rows that show all of the model's variables count."""

FEW_SLOPES = 4
"""A treatment model with no more than this many slopes is penalised for a rare arm only if it is
also separated."""

MOST_GROUPS = 50
"""The variable in `by=` may have at most this many levels."""

MOST_NUMERIC_GROUPS = 12
"""A number in `by=` with more distinct values than this is taken to be continuous, and is refused
unless it is declared a factor."""

FEW_DESIGN_DF = 10
"""A stratified design with fewer degrees of freedom than this brings a warning."""

FEW_CLUSTERS = 20
"""A design without strata that has fewer clusters than this brings a warning."""

UNKNOWN_SUBSET_SHARE = 0.05
"""Rows for which `subset=` is missing bring a warning if they number over this share of the rows
that it keeps."""

TABLE_FILLED_SHARE = 0.7
"""Whole-number weights look like a table's counts if no two rows are equal, and the rows fill over
this share of the possible cells."""

TABLE_EXPECTED_PAIRS = 7
"""Whole-number weights also look like a table's counts if no two rows are equal, though a sample
would have over this many equal pairs. That happens by chance about once in a thousand times."""

TABLE_MOST_COLUMNS = 20
"""In judging whether data are a table of counts, columns outside the formulas are used only if the
data have at most this many columns."""

FOLLOWED_SHARE = 0.2
"""By default, risks are compared at a time when at least this share of every arm is still
followed."""

ROUNDED_TIME_SHARE = 0.8
"""The default time is rounded down to one digit if that keeps this share of it, and otherwise to
two."""

NEAR_TIME = 1e-4
"""An event comes just after a time of comparison if it is later by no more than this share of that
time."""

FEW_NEAR_EVENTS = 2
"""Events just after a time of comparison bring a warning only if there are more than this many."""

NEAR_TIME_WINDOW = 100
"""Events just after a time of comparison bring a warning only if they outnumber those in the rest
of a window this many times as long."""

ORDINAL_BINS = 40
"""A number that is modelled as ordinal is cut into about this many bins, or twice the square root
of its observed rows if that is fewer."""

BINS_PER_SIGNAL = 10
"""A number that strongly predicts the outcome gets more bins: this many times the ratio of its
signal to the outcome's noise."""

MOST_ORDINAL_BINS = 200
"""A number that strongly predicts the outcome gets at most this many bins."""

ROWS_PER_BIN = 4
"""A number that strongly predicts the outcome gets at most one bin for every this many observed
rows."""

END_BIN_ROWS = 2.5
"""The lowest and the highest bin are each made wide enough to expect this many rows."""

END_BIN_MOST_SHARE = 0.2
"""In a small sample, the lowest and the highest bin are each widened to at most this share of the
rows."""

END_BIN_LEAST_SHARE = 0.0035
"""With the usual number of bins, the lowest and the highest each hold at least this share of the
rows. With more bins the share is smaller in proportion."""

COEFFICIENT_SLACK = 5
"""When the integration is refined, an outcome coefficient may move this many times as far as an
effect, in standard errors, and still count as settled."""

DOSE_BIN_ROWS = 10
"""A bin of an ordinal dose holds at least this many rows, since weights divide by its chance."""

DOSE_HEAP_RATIO = 1.5
"""A dose has a bin to itself if it is this many times as common as each value beside it."""

DOSE_BEYOND_REFUSED = 0.5
"""A shift is refused if it takes over this share of the doses beyond their observed range."""

DOSE_BEYOND_SERIOUS = 0.05
"""A shift that takes over this share of the doses beyond their observed range is a warning."""

DOSE_BEYOND_NOTED = 0.01
"""A shift that takes over this share of the doses beyond their observed range gets a note."""

DOSE_NEARBY = 0.25
"""A dose is near another within this many standard deviations of the observed doses."""

DOSE_NEARBY_ROWS = 10
"""A dose that is asked for is outside the data's support if fewer rows than this are near it."""

DOSE_COPY_TURNS = 1
"""A column is a function of the dose if it turns no more than this often as the dose rises."""

DOSE_COPY_FEWEST_ROWS = 30
"""With fewer rows than this, no column is judged to be a function of the dose."""

DOSE_COPY_MOST_ROWS = 20_000
"""That is judged on about this many rows at most."""

FEWEST_ROWS_HELD = 5
"""A controlled direct effect is called extrapolated if an arm has fewer rows than this at the value
that is held, or for a number on one side of it."""

MEDIATOR_BIN_ROWS = 8
"""Each bin of a mediator that is modelled as ordinal holds at least this many rows, so that a
resampling replicate seldom lacks one."""
