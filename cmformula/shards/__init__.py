"""Data that outgrow memory, analysed in random shards on Dask. `analysis.py` is the outline.

`rows/` reads the frame where it lies, `fits/` analyses and combines the shards, and `results/`
holds what the user sees.
"""
