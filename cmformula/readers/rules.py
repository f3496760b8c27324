"""The rules by which a file's layout is guessed, and its contents doubted."""

SAMPLE_ROWS = 200
"""The separator, the header and the kinds of column are judged on this many rows."""

SEPARATOR_MARGIN = 0.05
"""A file is refused as ambiguous if its two likeliest separators score within this of each
other."""

BAD_QUOTING_PENALTY = 0.5
"""A separator's score falls by this if the file's quotation marks do not pair up under it."""

SPACE_PENALTY = 0.25
"""The score of the space falls by this, since spaces stand between words in every kind of file."""

FILLED_ONE_IN = 10
"""In finding the header, a column counts only if more than one in this many of its cells are
filled."""

NUMERIC_SHARE = 0.5
"""In finding the header, a column counts as numbers if at least this share of its values are."""

STRAY_WORDS = 3
"""A column that holds numbers but is read as text is warned of if it has at most this many distinct
words."""

STRAY_WORD_SHARE = 0.5
"""Such a column is also warned of if words fill at most this share of its cells."""

TOTAL_ROWS = 3
"""The last row is doubted as a total only in columns with more than this many positive values."""

TOTAL_SHARE = 0.5
"""The last row is warned of if it is the sum of the others in at least this share of the numeric
columns."""
