"""Prints the timings of docs/reading-files.md."""

import tempfile
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from cmformula import read


def seconds(reader, path, repeat):
    return min(
        timeit.repeat(lambda: reader(path), timer=time.process_time, number=1, repeat=repeat)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(0), 500_000
    frame = pd.DataFrame(
        {f"x{i}": rng.normal(size=rows).round(4 if i % 2 else 16) for i in range(6)}
    )
    frame["a"] = rng.integers(0, 2, rows)
    frame["dose"] = rng.choice(["None", "low", "high"], rows)
    frame.loc[::9, "x1"] = np.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        frame.to_csv(path, index=False)
        print(f"pandas.read_csv {seconds(pd.read_csv, path, 3):.1f}")
        print(f"cm.read {seconds(read, path, 3):.1f}")
        path.write_text(path.read_text() + ",,,,,,,\n")
        print(f"cm.read, cell by cell {seconds(read, path, 1):.0f}")
