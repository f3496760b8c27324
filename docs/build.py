"""Run the vignettes and build the manual's site. Any warning fails the build."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from builder import vignettes
from sphinx.cmd.build import build_main

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
SITE = ROOT / "build" / "site"
ENTRANCE = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>cmformula</title>
<meta http-equiv="refresh" content="0; url=docs/index.html">
<a href="docs/index.html">The manual</a></html>
"""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--lead",
        type=Path,
        metavar="PATH",
        help="the NHANES lead file, without which one vignette is shown with no output",
    )
    parser.add_argument(
        "--reuse",
        action="store_true",
        help="keep a vignette's saved output even if the package has changed since",
    )
    parser.add_argument("--jobs", type=int, default=2, help="vignettes to run at once")
    options = parser.parse_args()
    if options.jobs < 1:
        parser.error("--jobs must be at least 1.")
    if options.lead:
        if not options.lead.is_file():
            parser.error(f"There is no file {options.lead}. See vignettes/smoking_lead.md.")
        os.environ["NHANES_LEAD"] = str(options.lead.resolve())
    try:
        vignettes.run_all(reuse=options.reuse, jobs=options.jobs)
    except vignettes.VignetteError as error:
        print(error, file=sys.stderr)
        return 1

    # An incremental build would forget the warnings of pages that have not changed.
    shutil.rmtree(SITE, ignore_errors=True)
    trees = ROOT / "build" / "doctrees"
    flags = ["--fail-on-warning", "--fresh-env", "--quiet", "--doctree-dir", str(trees)]
    if status := build_main([*flags, "--conf-dir", str(DOCS), str(ROOT), str(SITE)]):
        return status
    (SITE / "index.html").write_text(ENTRANCE, encoding="utf-8")
    print(f"Open {SITE / 'index.html'} in a browser.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
