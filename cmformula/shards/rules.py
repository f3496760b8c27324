"""The rules by which large data are split into shards."""

SHARD_ROWS = 1_000_000
"""A shard has about this many rows at most, unless `shard_rows=` says otherwise."""

MOST_ENLARGEMENT = 4
"""Shards that prove too small are enlarged, up to this many times `shard_rows`. Beyond that the
analysis is refused."""

FEWEST_UNITS = 100
"""Each shard needs this many rows or clusters in every arm and group, with every kind of outcome,
and at every level that has a reported coefficient. An average over shards then differs from the
single fit by well under a standard error."""

EVENTS_PER_SHARD = 25
"""Where a log of a risk, odds or rate is reported, each shard needs this many events in each such
cell for every shard that there is. With e events in each of K shards, the average of the logs is
biased by about sqrt(K / e) / 2 standard errors, which this holds to 0.1."""

STRATUM_UNITS = 15
"""A survey stratum is spread over the shards if it has this many clusters for each. A smaller one
is dealt whole, so that no shard is left with a single cluster of it."""

HALVED_SHARDS = 6
"""This many shards are also fitted in halves. Halving doubles a small-sample bias, and so measures
it."""

MOST_BIAS = 0.1
"""Shards are too small if the bias that halving shows exceeds this many standard errors."""

BIAS_CONFIDENCE = 0.95
"""That bias is judged by its lower confidence limit at this level, since it is measured with
noise."""

DOUBTFUL_BIAS = 0.3
"""A measured bias of this many standard errors is warned of, even if it could be chance."""
