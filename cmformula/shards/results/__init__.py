"""A fit that was made in shards, as its user sees it."""
