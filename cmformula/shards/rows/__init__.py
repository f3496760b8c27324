"""A Dask frame, read a partition at a time, and dealt into shards."""
