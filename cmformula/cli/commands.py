"""What each command of the command line does. Each returns its exit status."""

from __future__ import annotations

import json
import math
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cmformula import datasets, fitting
from cmformula.display import markup
from cmformula.estimation.readable import reading_of
from cmformula.readers import read
from cmformula.readers.folders import parquet_folder
from cmformula.results.fit import Fit
from cmformula.results.terms import ratio_summary
from cmformula.shards.analysis import check_of
from cmformula.shards.rows.scheduler import connected
from cmformula.simulation.designs import CORDER_YANG
from cmformula.simulation.runner import simulate
from cmformula.simulation.simulation import Simulation
from cmformula.spec.spec import Spec
from cmformula.support.errors import SpecError

_READING = "sep decimal encoding na sheet"
_NHEFS_COVARIATES = (
    "sex + race + age + factor(education) + smokeintensity + smokeyrs + factor(exercise) + "
    "factor(active) + wt71 + income + cholesterol"
)


def demo(options: Namespace) -> int:
    if options.data == "nhefs":
        about = "NHEFS: does quitting smoking (qsmk) add weight (wt82_71, in kg)?"
        spec = Spec(f"qsmk ~ {_NHEFS_COVARIATES}", f"wt82_71 ~ qsmk + {_NHEFS_COVARIATES}")
        data = datasets.nhefs()
    else:
        about = "A simulated cohort with a third of X2 missing. The true ATE is 1.85."
        spec, data = CORDER_YANG, datasets.corder_yang(5000, seed=1)
    result = fitting.fit(spec, data, seed=1)
    if options.format == "text":
        print(about, end="\n\n")
    return _show_fit(result, options)


def check(options: Namespace) -> int:
    spec = _spec(options)
    if options.data and Path(options.data).is_dir():
        with _folder(options) as data:
            report = check_of(spec, data)
    else:
        report = spec.check(_data(options) if options.data else None)
    print(report)
    return int(report.verdict == "incompatible")


def fit(options: Namespace) -> int:
    inputs = [Path(name) for name in (options.data, options.spec) if name]
    target = Path(options.report or "")
    if (
        options.report
        and target.exists()
        and any(p.exists() and target.samefile(p) for p in inputs)
    ):
        raise SpecError(
            f"The report would overwrite {options.report}, which is an input. Name another file."
        )
    if options.exponentiate and options.show != "estimates":
        raise SpecError(f"--exponentiate is for the estimates, not for --show {options.show}.")
    given = _given(options, "methods estimators estimand scale variance level treated")
    given |= _given(options, "weights cluster trim on_incompatible seed choose_families")
    given |= _given(options, "shift at shard_rows")
    if options.hold:
        pairs = [text.partition("=") for text in options.hold]
        if not all(name and value for name, _, value in pairs):
            raise SpecError("--hold takes a mediator and its value, as in --hold M=0.")
        given["hold"] = {name: value for name, _, value in pairs}
    given |= _given(
        options, "penalise_treatment reference by strata per times measure event subset frequency"
    )
    spec = _spec(options)
    with _opened(options) as data, connected(options.scheduler):
        result = fitting.fit(spec, data, n_jobs=options.jobs, **given)
    return _show_fit(result, options)


def replicate(options: Namespace) -> int:
    given = _given(options, "reps seed checkpoint methods n scenario association restriction")
    given |= _given(options, "variance")
    _show(simulate(options.design, n_jobs=options.jobs, **given), options.format)
    return 0


def _given(options: Namespace, names: str) -> dict[str, Any]:
    return {name: value for name in names.split() if (value := getattr(options, name)) is not None}


def _data(options: Namespace) -> pd.DataFrame:
    return read(options.data, **_given(options, _READING))


def _folder(options: Namespace) -> AbstractContextManager[Any]:
    if given := _given(options, _READING):
        raise SpecError(
            f"--{next(iter(given))} does not apply to a folder of Parquet files, whose values "
            "are taken as they are stored. Leave it out."
        )
    return parquet_folder(Path(options.data))


def _opened(options: Namespace) -> AbstractContextManager[Any]:
    if Path(options.data).is_dir():
        return _folder(options)
    if options.scheduler is not None and options.shard_rows is None:
        raise SpecError(
            "--scheduler is for data in shards. Name a folder of Parquet files, or split this file "
            "with --shard-rows."
        )
    return nullcontext(_data(options))


def _spec(options: Namespace) -> Spec:
    pairs = [text.rpartition("=") for text in options.family or []]
    if not all(name for name, _, _ in pairs):
        raise SpecError("--family takes a variable and its family, as in --family Y=poisson.")
    given = _given(options, "treatment outcome missingness censoring auxiliary")
    given |= {
        "confounders": options.confounder,
        "mediators": options.mediator,
        "family": {name: family for name, _, family in pairs},
    }
    if options.spec:
        return Spec.from_toml(options.spec).update(**given)
    if not options.outcome:
        raise SpecError(
            "Give --outcome, with --treatment for a treatment's effect, or a file with --spec."
        )
    return Spec(**given)


def _show_fit(result: Fit, options: Namespace) -> int:
    shown = getattr(options, "show", "estimates").replace("-", "_")
    if shown == "methods":
        _show_text(result.methods_text(), options.format)
    elif getattr(options, "exponentiate", False):
        _show(_Ratios(result, options.full), options.format)
    else:
        _show(_Table(result, shown, options.full), options.format)
    if options.report:
        result.report(options.report)
    return 0


class _Table:
    """One of a fit's tables, shown as a simulation is."""

    def __init__(self, result: Fit, name: str, full: bool) -> None:
        self.tidy = partial(result._table, name)
        self.summary, self.seed = partial(result.summary, full, table=name), result.seed


class _Ratios(_Table):
    """A regression's summary has its ratios already. Any other gives way to a table of them."""

    def __init__(self, result: Fit, full: bool) -> None:
        super().__init__(result, "estimates", full)
        self.tidy = partial(result.tidy, exponentiate=True)
        study = result._record.study
        if study.structure.treatments or not reading_of(study).ratio:
            self.summary = partial(ratio_summary, result._record)


def _show_text(text: str, style: str) -> None:
    if style == "csv":
        print(markup.as_csv(pd.DataFrame({"methods": [text]})), end="")
    elif style == "json":
        print(json.dumps({"methods": text}, indent=2))
    else:
        print(markup.wrapped(text) if style == "text" else getattr(markup, style)(text))


def _show(result: Simulation | _Table, style: str) -> None:
    if style == "csv":
        print(markup.as_csv(result.tidy()), end="")
    elif style == "json":
        records = [
            {
                k: None if isinstance(v, float) and not math.isfinite(v) else v
                for k, v in row.items()
            }
            for row in result.tidy().to_dict("records")
        ]
        print(json.dumps([{**record, "seed": result.seed} for record in records], indent=2))
    else:
        print(getattr(result.summary(), f"as_{style}")())
