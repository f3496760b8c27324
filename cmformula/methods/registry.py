"""The table of methods: their names, and what each supports."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from cmformula.effects.target import Target
from cmformula.inference.resampling import Jackknife, Scheme
from cmformula.methods.cc import CC
from cmformula.methods.dml import DML
from cmformula.methods.dr import DR
from cmformula.methods.fi import FI
from cmformula.methods.improper import ImproperMI
from cmformula.methods.ipcw import IPCW
from cmformula.methods.machinery.plan import Method, Plan, complete_data
from cmformula.methods.mi import MI
from cmformula.methods.missing_indicator import MissI
from cmformula.methods.naive import Naive
from cmformula.methods.raking import Raking
from cmformula.methods.separate_scores import SepPS
from cmformula.methods.smc import SMC
from cmformula.methods.trials.mi import TrialMI
from cmformula.methods.trials.single import TrialSingle
from cmformula.methods.unadjusted import Unadjusted
from cmformula.study.needs import Need
from cmformula.study.study import Study
from cmformula.support.errors import SpecError, listing
from cmformula.support.validation import choice

CORDER, EVANS, KAMAT, SEAMAN = "corder", "evans", "kamat", "seaman"
WILLIAMSON = "williamson"


@dataclass(frozen=True)
class Entry:
    """`only` lists the estimators of a method that lacks some. With a treatment it always reports
    the first. `surveys` says whether it takes sampling weights, clusters and strata, `arms` whether
    more than two arms, and `groups` whether it can place a row whose level of `by` is missing. With
    nothing missing, all that `adjusts` are one analysis. `takes` is what it can do for a question,
    and `takes_alone` what more it can do where there is no treatment.
    """

    method: Method
    summary: str
    paper: str
    only: tuple[str, ...] = ()
    surveys: bool = True
    jackknife: bool = True
    adjusts: bool = True
    arms: bool = False
    groups: bool = True
    takes: frozenset[Need] = frozenset()
    takes_alone: frozenset[Need] = frozenset()

    def plan(self, study: Study) -> Plan:
        if self.adjusts and not study.structure.incomplete:
            return complete_data(study)
        return self.method._plan(study)

    def target(self, asked: Target) -> Target:
        if not self.only or not asked.layout.arms:
            return asked
        further = (name for name in self.only[1:] if name in asked.estimators)
        return replace(asked, estimators=(self.only[0], *further))

    def lacks(self, needs: frozenset[Need]) -> frozenset[Need]:
        if Need.NO_TREATMENT in needs:
            return needs - self.takes - self.takes_alone
        return needs - self.takes

    def _check_clusters(self, study: Study, scheme: Scheme | None) -> None:
        name = self.method.name
        if self.adjusts and not study.structure.incomplete:
            return
        if Need.CLUSTERS not in self.takes:
            raise SpecError(
                f"{name} cannot respect a random intercept: it treats each row by itself. Use SMC, "
                "MI1 or CC."
            )
        if isinstance(scheme, Jackknife) and name != "CC":
            raise SpecError(
                f"With a random intercept, the noise of {name}'s chain would swamp a jackknife. "
                "Use the analytic variance or the bootstrap."
            )

    def check_supports(self, study: Study, scheme: Scheme | None) -> None:
        name, layout = self.method.name, study.target.layout
        if layout.several_arms and not (self.arms or layout.dose):
            able = [label for label, entry in METHODS.items() if entry.arms]
            raise SpecError(
                f"{name} needs two arms, and {study.structure.a!r} has {len(layout.arms)}. "
                f"Use {listing(able, 20)}."
            )
        needs = study.question.needs
        if Need.CLUSTERS in needs:
            self._check_clusters(study, scheme)
            needs -= {Need.CLUSTERS}
        if lacking := sorted(need.value for need in self.lacks(needs)):
            able = [label for label, entry in METHODS.items() if not entry.lacks(needs)]
            raise SpecError(f"{name} does not take {lacking[0]}. Use {listing(able, 20)}.")
        if layout.by in study.structure.incomplete and not self.groups:
            raise SpecError(f"{name} needs by={layout.by!r} in every row. Use FI, SMC or DR.")
        if study.sample.design_based and not self.surveys:
            raise SpecError(f"{name} takes no weights or clusters, and no strata. Use FI or SMC.")
        if isinstance(scheme, Jackknife) and not self.jackknife:
            raise SpecError(
                f"The noise of {name}'s sampler would swamp a jackknife. "
                "Use the analytic variance or the bootstrap."
            )


def _trial(method: Method, summary: str, jackknife: bool = True, groups: bool = True) -> Entry:
    return Entry(method, summary, KAMAT, surveys=False, jackknife=jackknife, groups=groups)


_EVERY, _TIMES = frozenset(Need), frozenset([Need.TIMES])
_BY_ROW = _EVERY - {Need.CLUSTERS}
_ALONE = frozenset([Need.NO_TREATMENT])
METHODS = {
    "FI": Entry(FI(), "fractional imputation", CORDER, arms=True, takes=_BY_ROW),
    "MI1": Entry(MI(), "multiple imputation with the outcome", CORDER, arms=True, takes=_EVERY),
    "MI2": Entry(
        MI(outcome=False),
        "multiple imputation without the outcome",
        CORDER,
        arms=True,
        takes=frozenset([Need.TIMES, Need.LEVELS, Need.DOSE, Need.CLUSTERS]),
    ),
    "CC": Entry(CC(), "complete cases", CORDER, arms=True, takes=_EVERY),
    "DR": Entry(
        DR(),
        "doubly robust",
        EVANS,
        only=("AIPW", "TMLE"),
        arms=True,
        takes=_BY_ROW,
    ),
    "SMC": Entry(
        SMC(),
        "multiple imputation compatible with the outcome model",
        CORDER,
        arms=True,
        takes=_EVERY,
    ),
    "IPCW": Entry(
        IPCW(), "complete cases, inverse weighted", EVANS, arms=True, takes=_BY_ROW - {Need.DOSE}
    ),
    "Raking": Entry(
        Raking(),
        "complete cases, calibrated to all rows",
        WILLIAMSON,
        arms=True,
        takes=_ALONE,
        takes_alone=_TIMES,
    ),
    "DML": Entry(
        DML(),
        "DR with cross-fitted learners",
        WILLIAMSON,
        only=("AIPW", "TMLE"),
        adjusts=False,
        arms=True,
    ),
    "MCDLM": Entry(ImproperMI(m=100), "improper multiple imputation, m = 100", EVANS, takes=_ALONE),
    "MI-improper": Entry(ImproperMI(), "improper multiple imputation", SEAMAN, takes=_ALONE),
    "ImpR": Entry(ImproperMI(pattern=True), "MI-improper with the pattern in the score", SEAMAN),
    "ProR": Entry(MI(pattern=True), "MI1 with the pattern in the score", SEAMAN),
    "MissI": Entry(MissI(), "missing indicators", SEAMAN, groups=False),
    "SepPS": Entry(SepPS(), "a propensity model for each pattern", SEAMAN, groups=False),
    "Naive": Entry(Naive(), "incomplete variables dropped", SEAMAN, groups=False),
    "Unadjusted": Entry(Unadjusted(), "no adjustment", SEAMAN, adjusts=False, groups=False),
    "MI-R": _trial(TrialMI("R"), "trial MI, both arms together"),
    "MI-NR": _trial(TrialMI("NR"), "trial MI, by arm"),
    "MI-RY": _trial(TrialMI("RY"), "trial MI with the outcome model", jackknife=False),
    "MI-NRY": _trial(TrialMI("NRY"), "trial MI, by arm and outcome"),
    "Mean-R": _trial(TrialSingle("Mean", "R"), "the mean of both arms", groups=False),
    "Mean-NR": _trial(TrialSingle("Mean", "NR"), "the mean, by arm", groups=False),
    "Mean-NRY": _trial(TrialSingle("Mean", "NRY"), "the mean, by arm and outcome", groups=False),
    "Reg-R": _trial(TrialSingle("Reg", "R"), "one regression draw, both arms together"),
    "Reg-NR": _trial(TrialSingle("Reg", "NR"), "one regression draw, by arm"),
    "Reg-NRY": _trial(TrialSingle("Reg", "NRY"), "one regression draw, by arm and outcome"),
}


def chosen_methods(methods: Any) -> dict[str, Entry]:
    """By label, the table's rows with the user's settings in them."""
    if isinstance(methods, str | Method):
        methods = [methods]
    if not isinstance(methods, list | tuple) or not methods:
        raise SpecError('methods is a list of at least one method, as in methods=["FI", "CC"].')
    chosen: dict[str, Entry] = {}
    for method in methods:
        if isinstance(method, Method):
            label, entry = method.label or method.name, replace(METHODS[method.name], method=method)
        else:
            label = choice("method", method, METHODS)
            entry = METHODS[label]
        if label.casefold() in map(str.casefold, chosen):
            raise SpecError(
                f"Two methods are called {label!r}. Drop one, or give it another name with "
                "label=, as in FI(draws=200, label='FI-200')."
            )
        chosen[label] = entry
    return chosen
