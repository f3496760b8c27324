"""What the benchmarks that write their own pages of docs/evidence/ share."""

import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

EVIDENCE = Path(__file__).resolve().parents[1] / "docs" / "evidence"


def write_page(name, opening, *parts):
    """The opening and each part end with a line break."""
    (EVIDENCE / name).write_text("\n".join([opening, *parts]), encoding="utf-8")


def write_section(name, opening, titles, title, text):
    """Replaces one section of a page, and keeps the others in the order of `titles`."""
    page = EVIDENCE / name
    blocks = page.read_text(encoding="utf-8").split("\n## ")[1:] if page.exists() else []
    sections = dict(block.split("\n\n", 1) for block in blocks) | {title: text}
    kept = [f"## {each}\n\n{sections[each].rstrip()}\n" for each in titles if each in sections]
    write_page(name, opening, *kept)


def judged(table, truth):
    """Rows of `tidy()`, with each estimate's `error` and whether its interval has `covered`."""
    covered = truth.between(table["conf_low"], table["conf_high"])
    return table.assign(error=table["estimate"] - truth, covered=covered)


def standardised_bias(cells):
    return cells["error"].mean() / cells["error"].std()


def timed(call):
    """Its result, and the processor seconds that it took."""
    start = time.process_time()
    return call(), time.process_time() - start


def peak_bytes():
    """Of this process. On Linux, `ru_maxrss` would start at the size of its parent."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])


def alone(function, *arguments):
    """Calls it in a fresh process, whose peak memory is then that of the call."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(function, *arguments).result()
