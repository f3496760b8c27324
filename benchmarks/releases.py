"""The jobs of speed.py in this checkout and in an earlier one.

    git worktree add ../earlier d8569cf
    python benchmarks/releases.py ../earlier PATH/TO/nhanes_lead.txt

The checkouts take turns, so a drift in the machine's speed touches both. A figure is the median of
the turns' ratios of processor time.
"""

import gc
import os
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

import speed

LEAD = {"FI": 15, "MI1": 15, "SMC": 9, "five": 9, "jackknife": 2}
LARGE = [("FI", 10**6, 5), ("MI1", 10**5, 5), ("DR", 10**5, 9), ("CC", 10**5, 21), ("eight", "", 3)]


def serve(name, setting):
    """Time the job once for each line of input."""
    warnings.simplefilter("ignore")
    job = speed.job(name, setting)
    for _ in sys.stdin:
        if name in ("lead FI", "lead MI1"):  # short, so the other checkout has cooled the caches
            job()
        gc.collect()
        start = time.process_time()
        job()
        print(time.process_time() - start, flush=True)


def compare(earlier, name, setting, turns):
    servers = [
        subprocess.Popen(
            [sys.executable, __file__, "--serve", name, str(setting)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | speed.ONE_THREAD | {"PYTHONPATH": str(Path(folder).resolve())},
        )
        for folder in (earlier, Path(__file__).parents[1])
    ]

    def timed(server):
        print(file=server.stdin, flush=True)
        return float(server.stdout.readline())

    then, now = zip(*[list(map(timed, servers)) for _ in range(turns + 1)][1:])
    for server in servers:
        server.communicate()
    ratio = statistics.median(a / b for a, b in zip(now, then))
    print(f"{name:<16}{statistics.median(then):7.3f} s then; ratio now {ratio:.2f}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    if sys.argv[1] == "--serve":
        serve(*sys.argv[2:])
    else:
        for name, turns in LEAD.items():
            compare(sys.argv[1], f"lead {name}", sys.argv[2], turns)
        for name, rows, turns in LARGE:
            compare(sys.argv[1], name, rows, turns)
