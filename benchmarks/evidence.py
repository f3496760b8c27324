"""Runs a simulation, and writes its table into docs/evidence/.

    python benchmarks/evidence.py                    lists the sections
    python benchmarks/evidence.py SECTION [RUNS]     makes the runs that are lacking, and the table
    python benchmarks/evidence.py --check [SECTION]  says whether the tables' first runs reproduce

Finished runs are kept in benchmarks/runs/, so a section that was stopped goes on where it was. It
starts afresh if its first runs no longer reproduce. Those are kept in benchmarks/first_runs/.
"""

import argparse
import json
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sections import assumptions, distributions, effects, papers, regressions, samples, times
from sections.section import CELL, NUMBERS
from sections.tables import markdown

import cmformula as cm

HERE = Path(__file__).parent
MODULES = papers, distributions, assumptions, samples, effects, times, regressions
SECTIONS = {section.name: (module, section) for module in MODULES for section in module.SECTIONS}
FIRST = 2  # runs of each section are kept in the repository
TOLERANCE = 0.1  # of a standard error, which is about what a finer integration rule may move
LEGEND = (
    "`benchmarks/evidence.py` writes this page. [The evidence](../evidence.md) has the conclusions,"
    "\nand says [how to read the tables](../evidence.md#how-to-read-the-figures).\n"
)


def replace(path, text):
    path.parent.mkdir(exist_ok=True)
    (draft := path.with_suffix(".part")).write_text(text, encoding="utf-8")
    draft.replace(path)


def gap(before, now):
    """The largest change in an estimate, its error or its limits, in its standard errors. A row
    that came or went, or an event that turned out otherwise, is an infinite change."""
    before, now = (rows.set_index(["run", *CELL]).sort_index() for rows in (before, now))
    if not before.index.equals(now.index):
        return np.inf
    change = (now[NUMBERS] - before[NUMBERS]).abs()
    if change["happened"].any() or not now[NUMBERS].isna().equals(before[NUMBERS].isna()):
        return np.inf
    return float(np.nan_to_num(change.div(before["std_error"], axis=0).to_numpy()).max())


def stored(path):
    """The finished runs. A last line that was cut short is left out."""
    lines = path.read_text(encoding="utf-8").split("\n")[:-1] if path.exists() else []
    return [pd.DataFrame(json.loads(line)) for line in lines]


def _line(rows):
    return json.dumps(rows.to_dict("list")) + "\n"


def complete(section, runs, path):
    done = stored(path)
    if 0 < len(done) < runs and gap(done[0], section.run(0)) > TOLERANCE:
        print(f"The stored runs of {section.name} no longer reproduce, so it starts afresh.")
        done = []
    replace(path, "".join(map(_line, done)))
    with path.open("a", encoding="utf-8") as file:
        for number in range(len(done), runs):
            done.append(section.run(number))
            file.write(_line(done[-1]))
            file.flush()
    return pd.concat(done[:runs], ignore_index=True)


def write(page, module, section, text):
    """Replaces one section of a page, and keeps the others."""
    present = page.read_text(encoding="utf-8") if page.exists() else ""
    blocks = {b.partition("\n")[0]: b for b in re.split(r"\n(?=## )", present)[1:]}
    blocks[f"## {section.title}"] = text
    ordered = [blocks[key] for each in module.SECTIONS if (key := f"## {each.title}") in blocks]
    replace(page, "\n".join([f"# {module.__doc__}\n", LEGEND, *ordered]))


def simulate(name, runs):
    module, section = SECTIONS[name]
    rows = complete(section, runs, HERE / "runs" / f"{name}.jsonl")
    page = HERE.parent / "docs" / "evidence" / Path(module.__file__).with_suffix(".md").name
    write(page, module, section, markdown(section, rows, runs))
    first = rows[rows["run"] < FIRST].to_csv(index=False, float_format="%.7g")
    replace(HERE / "first_runs" / f"{name}.csv", first)
    print(f"{name}: {runs} runs are in {page.name}, after {time.process_time():.0f} processor s.")


def check(names):
    worst = 0.0
    for name in names:
        path = HERE / "first_runs" / f"{name}.csv"
        before = pd.read_csv(path, dtype=dict.fromkeys(CELL, str)).fillna(dict.fromkeys(CELL, ""))
        now = pd.concat(SECTIONS[name][1].run(number) for number in range(FIRST))
        change = gap(before, now)
        print(f"{name}: the largest change is {change:.4f} standard errors.", flush=True)
        worst = max(worst, change)
    return worst <= TOLERANCE


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("section", nargs="?", choices=SECTIONS, metavar="SECTION")
    parser.add_argument("runs", nargs="?", type=int, metavar="RUNS")
    parser.add_argument("--check", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    tabled = [name for name in SECTIONS if (HERE / "first_runs" / f"{name}.csv").exists()]
    if given.check:
        if given.section not in (None, *tabled):
            parser.error(f"{given.section} has no table yet, so there is nothing to check")
        sys.exit(0 if check([given.section] if given.section else tabled) else 1)
    if given.runs is not None and given.runs < FIRST:
        parser.error(f"RUNS must be at least {FIRST}")
    if given.section:
        simulate(given.section, given.runs or SECTIONS[given.section][1].runs)
        return
    for name, (_, section) in SECTIONS.items():
        print(f"{name:<16}{section.title}{'' if name in tabled else ' (no table yet)'}")


if __name__ == "__main__":
    main()
