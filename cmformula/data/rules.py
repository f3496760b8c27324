"""The rules by which a column's levels are doubted."""

MOST_LEVELS = 100
"""A column with more levels is taken for free text, and is not searched for levels that are spelt
alike."""

FEW_LEVELS = 10
"""Digits stored as text or as a factor pass for categories if they have at most this many
levels."""

FEWEST_LEVELS_IN_DISGUISE = 3
"""A column is taken for dates or numbers in disguise only if it has at least this many such
levels."""

DATE_SHARE = 0.8
"""A column is warned of as dates if more than this share of its levels look like dates or times."""

NUMBER_SHARE = 0.6
"""A column is taken for numbers stored as text if at least this share of its levels are numbers."""
