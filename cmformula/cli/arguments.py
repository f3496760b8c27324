"""The command line. It loads no numerical library until a command needs one."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cmformula._version import __version__
from cmformula.support.errors import CmformulaError, CmformulaWarning

_DESIGNS = "corder-yang, corder-yang-imputations, seaman-white, evans, kamat-reiter or williamson"


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 for a mistake or an incompatible specification, 2 for bad usage."""
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CmformulaWarning)
            warnings.showwarning = _show_warning
            import cmformula.cli.commands as commands

            status = getattr(commands, options.command)(options)
            sys.stdout.flush()
            return int(status)
    except CmformulaError as error:
        print(f"cmformula: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("cmformula: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"cmformula: warning: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cmformula", description="Treatment effects and regressions with partly missing data."
    )
    parser.add_argument("--version", action="version", version=f"cmformula {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        # No abbreviations: one that works today could become ambiguous when an option is added.
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    demo = command("demo", "analyse a simulated cohort whose effect is known, or NHEFS")
    demo.add_argument(
        "data", nargs="?", choices=["nhefs"], help="real data (needs the extra 'examples')"
    )
    _add_output(demo, report=True)

    check = command("check", "check that the formulas can hold together")
    check.add_argument(
        "data",
        nargs="?",
        metavar="DATA",
        help="a data file or a folder of Parquet files; without it the formulas alone are checked",
    )
    _add_specification(check)

    fit = command("fit", "estimate the treatment effect, or without one a regression")
    fit.add_argument(
        "data",
        metavar="DATA",
        help="delimited text, Excel, Stata, SPSS, SAS, Parquet or R; or a folder of Parquet files",
    )
    _add_specification(fit)
    _add_analysis(fit)
    large = fit.add_argument_group("large data")
    large.add_argument(
        "--shard-rows",
        type=int,
        metavar="N",
        help="about the most rows in a shard (default 1000000)",
    )
    large.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786"
    )
    _add_output(fit, report=True)
    fit.add_argument(
        "--show",
        choices=[
            "estimates",
            "means",
            "contrasts",
            "curves",
            "joint-test",
            "heterogeneity",
            "anova",
            "table1",
            "methods",
        ],
        default="estimates",
        help="the table to print, or the methods paragraph",
    )
    fit.add_argument(
        "--exponentiate",
        action="store_true",
        help="give the coefficients as odds, rate or hazard ratios",
    )

    replicate = command("replicate", "rerun a paper's simulation")
    replicate.add_argument("design", metavar="DESIGN", help=_DESIGNS)
    replicate.add_argument(
        "--reps", type=int, default=1000, metavar="N", help="runs (default 1000)"
    )
    replicate.add_argument("--seed", type=int, default=1, help="default 1")
    replicate.add_argument("--jobs", type=int, default=1, metavar="N", help="worker processes")
    replicate.add_argument(
        "--checkpoint", metavar="FILE", help="keep finished runs here, and resume from it"
    )
    replicate.add_argument("--methods", type=_names, help="instead of the paper's")
    replicate.add_argument("--variance", help="instead of the papers' uncorrected sandwich")
    replicate.add_argument("--n", type=int, help="rows in each data set")
    replicate.add_argument("--scenario", type=int, help="kamat-reiter: 1, 2 or 3")
    replicate.add_argument("--association", help="kamat-reiter: high or low")
    replicate.add_argument("--restriction", help="kamat-reiter: ICIN or MAR")
    _add_output(replicate, report=False)
    return parser


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in _names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give numbers, as in 1,5, not {text!r}") from None


def _add_specification(parser: argparse.ArgumentParser) -> None:
    spec = parser.add_argument_group("specification")
    spec.add_argument(
        "--spec", metavar="FILE", help="a TOML file; formulas given as well update it"
    )
    spec.add_argument(
        "--treatment",
        metavar="FORMULA",
        help='such as "A ~ X1 + X2"; leave it out for a regression',
    )
    spec.add_argument("--outcome", metavar="FORMULA", help='such as "Y ~ (X1 + X2) * A"')
    spec.add_argument(
        "--confounder",
        action="append",
        metavar="FORMULA",
        help='such as "X2 ~ X1"; may be repeated',
    )
    spec.add_argument(
        "--mediator",
        action="append",
        metavar="FORMULA",
        help='such as "M ~ A + X1", for direct and indirect effects; may be repeated',
    )
    spec.add_argument(
        "--auxiliary",
        action="append",
        metavar="TERM",
        help="a variable that only helps to predict missing values; may be repeated",
    )
    spec.add_argument("--missingness", metavar="FORMULA", help='such as "~ X1 + A + Y"')
    spec.add_argument("--censoring", metavar="FORMULA", help='for Surv(), such as "~ A + X1"')
    spec.add_argument(
        "--family",
        action="append",
        metavar="NAME=FAMILY",
        help="such as Y=poisson; may be repeated",
    )
    reading = parser.add_argument_group("reading the data")
    reading.add_argument("--sep", help="the field separator")
    reading.add_argument("--decimal", help="the decimal mark")
    reading.add_argument("--encoding", help="such as utf-8 or cp1252")
    reading.add_argument(
        "--na",
        action="append",
        metavar="TEXT",
        help="a further marker of a missing value; may be repeated",
    )
    reading.add_argument("--sheet", help="the Excel sheet or R object")


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("analysis")
    group.add_argument(
        "--methods",
        type=_names,
        help="default FI,MI1,MI2,CC,DR, less those that the question has no use for; with a random "
        "intercept, SMC,MI1,CC",
    )
    group.add_argument(
        "--estimators", type=_names, help="default IPW,AIPW; also Hajek, gformula, TMLE, regression"
    )
    group.add_argument("--estimand", help="ATE (default), ATT, ATC or ATO")
    group.add_argument("--scale", help="difference (default), ratio or odds_ratio")
    group.add_argument(
        "--variance",
        help="analytic (the default, corrected for small samples), sandwich (uncorrected), "
        "jackknife or bootstrap",
    )
    group.add_argument("--level", type=float, help="default 0.95")
    group.add_argument("--treated", metavar="LEVEL", help="the treated level")
    group.add_argument(
        "--reference", metavar="LEVEL", help="the arm or dose to compare others with"
    )
    group.add_argument(
        "--shift", type=float, metavar="AMOUNT", help="for a dose: raise everyone's by this much"
    )
    group.add_argument(
        "--at",
        type=_numbers,
        metavar="DOSES",
        help="for a dose: set everyone's to each, such as 5,10,20 or --at=-5,0,5",
    )
    group.add_argument(
        "--hold",
        action="append",
        metavar="NAME=VALUE",
        help="a mediator's value for the controlled direct effect, such as M=0; may be repeated",
    )
    group.add_argument("--by", metavar="COLUMN", help="also give the effects within its levels")
    group.add_argument("--weights", metavar="COLUMN", help="sampling weights")
    group.add_argument("--frequency", metavar="COLUMN", help="how many each row stands for")
    group.add_argument(
        "--subset", metavar="CONDITION", help='the rows to analyse, such as "age >= 18"'
    )
    group.add_argument("--cluster", metavar="COLUMN")
    group.add_argument("--strata", metavar="COLUMN", help="survey strata")
    group.add_argument("--per", type=float, metavar="AMOUNT", help="give rates for this exposure")
    group.add_argument("--times", type=_numbers, help="for Surv(): when to compare, such as 1,5")
    group.add_argument("--measure", help="for Surv(): risk (default), rmst or hazard")
    group.add_argument("--event", metavar="LEVEL", help="the one of the competing events")
    group.add_argument(
        "--trim",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="bounds on the propensity score",
    )
    group.add_argument("--on-incompatible", choices=["error", "warn"])
    group.add_argument(
        "--no-choose-families",
        dest="choose_families",
        action="store_const",
        const=False,
        help="model every number without a family as normal, whatever the data show",
    )
    group.add_argument(
        "--no-penalise-treatment",
        dest="penalise_treatment",
        action="store_const",
        const=False,
        help="fit the treatment model by maximum likelihood even if an arm is rare",
    )
    group.add_argument("--seed", type=int)
    group.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="worker processes for resampling"
    )


def _add_output(parser: argparse.ArgumentParser, report: bool) -> None:
    parser.add_argument(
        "--format", choices=["text", "csv", "json", "markdown", "latex"], default="text"
    )
    if report:
        parser.add_argument("--report", metavar="FILE", help="also write an HTML report")
        parser.add_argument(
            "--full", action="store_true", help="print every assumed formula and every note"
        )
