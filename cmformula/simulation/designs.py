"""The papers' simulation designs, by name. A function's arguments are the design's settings."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cmformula import datasets
from cmformula.methods.cc import CC
from cmformula.methods.fi import FI
from cmformula.methods.improper import ImproperMI
from cmformula.methods.mi import MI
from cmformula.methods.trials.mi import TrialMI
from cmformula.simulation.case import Case
from cmformula.spec.spec import Spec

CORDER_YANG = Spec("A ~ X1 + X2 + X3", "Y ~ (X1 + X2 + X3) * A", "X2 ~ X1 + X3")
SEAMAN_WHITE = Spec("A ~ X1 + X2", "Y ~ X1 + X2 + A", "X2 ~ X1 * A * Y")
KAMAT_REITER = Spec("T ~ 1", "Y ~ X1 + X2 * T")
WILLIAMSON = Spec("X ~ Zs + Zw + Ws + Ww", "Y ~ X + Zs + Zw + Ws + Ww")


def _seeded(
    generator: Callable[..., pd.DataFrame], rng: np.random.Generator, **settings: Any
) -> pd.DataFrame:
    return generator(seed=rng, **settings)


def _with_own_effect(
    n: int, complete: bool, rng: np.random.Generator
) -> tuple[pd.DataFrame, float]:
    """The paper takes errors against each sample's own mean effect."""
    seed = int(rng.integers(2**62))
    full = datasets.corder_yang(n, seed=seed, complete=True)
    data = full if complete else datasets.corder_yang(n, seed=seed)
    return data, 2 + 0.5 * full["X1"].mean() + 0.25 * full["X2"].mean()


def corder_yang(n: int = 1000) -> list[Case]:
    return [
        Case("", partial(_with_own_effect, n, False), CORDER_YANG),
        Case(
            "",
            partial(_with_own_effect, n, True),
            CORDER_YANG,
            options={"methods": [CC(label="Full")]},
        ),
    ]


def corder_yang_imputations(n: int = 1000) -> list[Case]:
    return [
        Case(
            f"M = {m}",
            partial(_with_own_effect, n, False),
            CORDER_YANG,
            options={"methods": [FI(draws=m), MI(m), MI(m, outcome=False)], "estimators": ["AIPW"]},
        )
        for m in (5, 10, 20, 50, 100)
    ]


def seaman_white(n: int = 500) -> list[Case]:
    methods = [
        "MissI",
        "SepPS",
        ImproperMI(1, label="Imp1"),
        ImproperMI(10, label="Imp10"),
        ImproperMI(10, pattern=True, label="ImpR10"),
        MI(10, label="Pro10"),
        MI(10, pattern=True, label="ProR10"),
    ]
    return [
        Case(
            f"gA={a} gY={y} g2={own}",
            partial(_seeded, datasets.seaman_white, n=n, gamma_a=a, gamma_y=y, gamma_2=own),
            spec=SEAMAN_WHITE,
            truth=0.349612,
            options={"methods": methods, "estimators": ["IPW"]},
        )
        for own, (a, y) in product((0, 2), ((1, 1), (1, 0), (0, 1), (0, 0)))
    ]


def evans_spec(wrong: str, form: str = "conditional") -> Spec:
    """`wrong` holds the models that are misspecified: t (outcome and confounder), e or pi."""
    models = wrong.split("+")
    with_c = {name: "" if name in models else " + C" for name in ("t", "e")}
    return Spec(
        f"A ~ L{with_c['e']}",
        f"Y ~ A + L{with_c['t']}",
        f"L ~ A{' + Y' if form == 'conditional' else ''}{with_c['t']}",
        "~ C" if "pi" in models else "~ A + Y + C",
    )


def evans(n: int = 2000) -> list[Case]:
    options = {
        "methods": ["DR", "IPCW", "MCDLM", "CC", "Naive"],
        "estimators": ["IPW"],
        "estimand": "ATT",
        "on_incompatible": "warn",
    }
    return [
        Case(
            f"wrong: {wrong}",
            partial(_seeded, datasets.evans, n=n),
            spec=evans_spec(wrong),
            truth=1.0,
            options=options,
        )
        for wrong in ("none", "pi", "e", "e+pi", "t", "t+pi", "t+e", "t+e+pi")
    ]


def kamat_reiter(
    n: int = 1000, scenario: int = 1, association: str = "high", restriction: str = "ICIN"
) -> list[Case]:
    settings: dict[str, Any] = {
        "n": n,
        "scenario": scenario,
        "association": association,
        "restriction": restriction,
    }
    methods: list[Any] = [TrialMI(kind, restriction) for kind in ("R", "NR", "RY", "NRY")]
    methods += [f"{how}-{grouping}" for how in ("Mean", "Reg") for grouping in ("R", "NR", "NRY")]
    truth = {"T": 0.3, "X2:T": 0.5 if str(association).lower() == "high" else 0.015}
    options = {"methods": [*methods, "CC"], "estimators": ["regression"]}
    generate = partial(_seeded, datasets.kamat_reiter, **settings)
    return [Case("", generate, spec=KAMAT_REITER, truth=truth, options=options)]


def williamson(n: int = 10_000) -> list[Case]:
    """Their raking standardises the outcome model, which is our g-formula."""
    options = {"methods": ["Raking", "DML"], "estimators": ["gformula", "AIPW"]}
    return [
        Case(
            f"{outcome} outcome, {missingness} missingness",
            partial(_seeded, datasets.williamson, n=n, outcome=outcome, missingness=missingness),
            spec=WILLIAMSON,
            truth=truth,
            options=options,
        )
        for outcome, truth in (("simple", 0.0403), ("complex", 0.0313))
        for missingness in ("simple", "complex")
    ]


DESIGNS: dict[str, Callable[..., list[Case]]] = {
    "corder-yang": corder_yang,
    "corder-yang-imputations": corder_yang_imputations,
    "seaman-white": seaman_white,
    "evans": evans,
    "kamat-reiter": kamat_reiter,
    "williamson": williamson,
}
