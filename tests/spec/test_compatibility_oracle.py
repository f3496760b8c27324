"""Random specifications, each held to a joint law that is built numerically."""

from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pytest
from joint_law import JointLaw, Models, label

import cmformula as cm

SEEDS = [*range(56), 126, 355, 529, 555]  # the last four have solutions on several branches


def random_models(rng):
    def some(terms, chance):
        return [term for term in terms if rng.random() < chance]

    confounders = ["L", "M"][: 1 + (rng.random() < 0.35)]
    covariates = [["c"], ["g"], ["c", "g"]][rng.integers(4 - len(confounders))]
    family = {name: {"c": "gaussian", "g": "binomial"}[name] for name in covariates}
    family |= {name: str(rng.choice(["gaussian", "binomial"])) for name in confounders}
    family |= {"A": "binomial"}
    family["Y"] = str(rng.choice(["gaussian", "binomial", "poisson"], p=[0.6, 0.3, 0.1]))
    ends = [[], ["A"], ["A", "Y"]][rng.choice(3, p=[0.05, 0.45, 0.5])]

    def squares(names):
        return [(name, name) for name in names if family[name] == "gaussian"]

    def mains(names):
        return [(name,) for name in names]

    modified = [(name, other) for name in confounders for other in covariates]
    modified += [tuple(confounders)] * (len(confounders) - 1)
    terms = {}
    for position, name in enumerate(confounders):
        others = [*covariates, *confounders[:position]]
        crossed = [(end, other) for end in ends for other in others] + [("A", "Y")] * (
            len(ends) > 1
        )
        terms[name] = some(mains([*ends, *others]), 0.9) + some(crossed, 0.25)
        terms[name] += some(squares([*others, *ends]), 0.1)
    terms["A"] = some(mains([*confounders, *covariates]), 0.9) + some(modified, 0.2)
    terms["A"] += some(squares([*confounders, *covariates]), 0.1)
    unadjusted = [name for name in confounders if (name,) not in terms["A"]]
    adjusted = [name for name in (*confounders, *covariates) if name not in unadjusted]
    terms["Y"] = mains(["A", *unadjusted]) + some(mains(adjusted), 0.9)
    terms["Y"] += some([("A", name) for name in (*confounders, *covariates)] + modified, 0.1)
    terms["Y"] += some(squares([*confounders, *covariates]), 0.05)
    return Models(terms, family)


@cache
def case(seed):
    rng = np.random.default_rng(seed)
    models = random_models(rng)
    draws = {
        "gaussian": lambda: rng.normal(size=200),
        "binomial": lambda: rng.integers(0, 2, 200).astype(float),
        "poisson": lambda: rng.poisson(2, 200).astype(float),
    }
    data = pd.DataFrame({name: draws[family]() for name, family in models.family.items()})
    data.loc[:20, models.confounders] = np.nan
    spec = cm.Spec(
        models.formula("A"),
        models.formula("Y"),
        [models.formula(name) for name in models.confounders],
        family={name: models.family[name] for name in (*models.confounders, "Y")},
    )
    return models, spec, data, spec.check(data)


def vanishing(models, seed):
    """In a joint law with free treatment and outcome terms, the confounder terms that are zero."""
    law = JointLaw(models, np.random.default_rng(seed))
    found = law.solve(fixed="AY", tries=2) or law.solve(fixed="Y", tries=6)
    assert found is not None, models
    assert np.abs(found["A"][1:-1]).min(initial=1) > 1e-6, models
    return [
        (name, label(term))
        for name in models.confounders
        for term, coefficient in zip(models.terms[name], found[name][1:])
        if abs(coefficient) < 1e-4
    ]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_verdict_agrees_with_a_joint_law(seed):
    models, _, _, report = case(seed)
    if report.verdict == "independent":
        used = {v for name in models.confounders for term in models.terms[name] for v in term}
        assert not used & {"A", "Y"}, models
    elif report.verdict == "incompatible":
        owner = {"treatment": "A", "outcome": "Y"}[report.findings[0].models[0]]
        law = JointLaw(models, np.random.default_rng(seed))
        assert law.solve(fixed=owner, tries=2) is None, models
    elif report.verdict == "compatible":
        assert vanishing(models, seed) == [], models
    elif report.verdict == "nested":
        named = [(f.models[0], term) for f in report.findings for term in f.terms]
        if all("zero" in finding.message for finding in report.findings):
            assert vanishing(models, seed), models
            assert vanishing(models.without(named), seed) == [], models
        else:
            zero = vanishing(models, seed)
            assert models.without([*named, *zero]) == models.without(named)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_edit_removes_its_finding(seed):
    _, spec, data, report = case(seed)
    for finding in report.findings:
        after = spec.update(**finding.edit).check(data)
        assert after.verdict in ("independent", "compatible") and not after.findings, spec


def test_the_draws_reach_every_verdict_and_few_are_undecided():
    counts = Counter(case(seed)[3].verdict for seed in SEEDS)
    assert min(counts[verdict] for verdict in ("compatible", "nested", "incompatible")) >= 8
    assert counts["independent"] >= 2
    assert counts["undecided"] <= len(SEEDS) / 10
