"""Variables that follow from others are named, with a term that rebuilds them."""

import numpy as np
import pandas as pd
import pytest

import cmformula as cm
from cmformula.data.ingest import Source
from cmformula.spec.derived import relations


def people(n, seed=1):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": rng.integers(18, 80, n),
            "bmi": rng.lognormal(3.27, 0.16, n),
            "height": rng.normal(1.7, 0.1, n).round(2),
            "ldl": rng.normal(120, 33, n),
            "hdl": rng.normal(55, 14, n),
            "tg": rng.lognormal(4.8, 0.4, n),
            "race": rng.choice(list("abcd"), n),
            "smokes": rng.binomial(1, 0.35, n),
            "amount": rng.gamma(4, 4, n),
            "rare": rng.binomial(1, 0.01, n),
        }
    )


def found(data, gaps, seed=2):
    data = data.copy()
    hidden = np.random.default_rng(seed).random(len(data)) < 0.3
    for name in gaps:
        data[name] = data[name].mask(hidden)
    return relations(Source(data).frame(data), list(data))


CASES = {
    "I(2.2 * bmi)": lambda d: 2.2 * d.bmi,
    "I(32 + 1.8 * bmi)": lambda d: 32 + 1.8 * d.bmi,
    "I(ldl + hdl + 0.2 * tg)": lambda d: d.ldl + d.hdl + d.tg / 5,
    "I(bmi >= 30)": lambda d: d.bmi >= 30,
    "I(age >= 65)": lambda d: 1 * (d.age >= 65),
    "I(age < 40)": lambda d: 1 * (d.age < 40),
    "I(bmi >= 25 & bmi < 30)": lambda d: d.bmi.between(25, 30),
    "cut(bmi, c(-Inf, 25, 30, Inf), right = FALSE)": lambda d: pd.cut(d.bmi, [0, 25, 30, 99]),
    'I(race %in% c("b", "d"))': lambda d: 1 * d.race.isin(["b", "d"]),
    "log(tg)": lambda d: np.log(d.tg),
    "I(age^2)": lambda d: d.age**2,
}


@pytest.mark.parametrize("term", CASES)
@pytest.mark.parametrize("n", [1000, 12_000])
def test_the_remedy_is_the_term_that_made_it(term, n):
    data = people(n).assign(new=CASES[term])
    sources = [name for name in data if name in term]
    for gaps in (["new"], sources, ["new", *sources]):
        (relation,) = found(data, gaps)
        assert (relation.name, relation.term) == ("new", term) and relation.note.serious
    assert not found(data, ["amount"])
    cm.model_matrix(f"~ {term}", data)


def test_rounding_does_not_hide_a_relation():
    data = people(3000)
    lipids = data.assign(tc=data.ldl + data.hdl + data.tg / 5)[["age", "tc", "hdl", "tg", "ldl"]]
    (relation,) = found(lipids.round(), ["tc", "hdl", "tg", "ldl"])
    assert (relation.name, relation.sources) == ("tc", ("hdl", "tg", "ldl"))
    (relation,) = found(data.assign(obese=data.bmi >= 30, bmi=data.bmi.round(1)), ["bmi"])
    assert relation.term == "I(bmi >= 30)" and "up to rounding" in relation.note.text
    body = data.assign(kg=(data.bmi * data.height**2).round(1), bmi=data.bmi.round(1))
    (relation,) = found(body, ["kg", "bmi"])
    assert relation.term in ("I(bmi * height^2)", "I(kg/height^2)")


def test_an_amount_that_is_zero_when_a_flag_is():
    data = people(2000)
    (relation,) = found(data.assign(amount=data.amount * data.smokes), ["amount", "smokes"])
    assert (relation.name, relation.term) == ("smokes", "I(amount > 0)")
    some = data.assign(amount=data.amount * data.smokes * (data.age % 9 > 0))
    (relation,) = found(some, ["amount", "smokes"])
    assert (relation.kind, relation.term) == ("skip", "I((smokes != 0) * amount)")


def test_a_factors_own_dummies_are_no_warning():
    data = pd.get_dummies(people(2000), dtype=float)
    dummies = [name for name in data if name.startswith("race")]
    (relation,) = found(data, dummies)
    assert relation.kind == "dummies" and not relation.note.serious
    assert relation.note.code == "dummy-columns"
    assert not found(data.drop(columns="race_a"), dummies[1:])


def test_a_duplicate_is_found_though_no_row_is_complete():
    data = people(2000).assign(lb=lambda d: 2.2 * d.bmi)
    data.loc[:999, "ldl"] = data.loc[1000:, "hdl"] = np.nan
    assert [relation.term for relation in found(data, ["lb"])] == ["I(2.2 * bmi)"]


@pytest.mark.parametrize("n", [8, 20, 60, 300, 3000])
def test_nothing_is_found_by_chance(n):
    for seed in range(25):
        data, rng = people(n, seed), np.random.default_rng([seed, 1])
        data["close"] = data.bmi + rng.normal(0, 0.5, n)
        data["sparse"] = rng.binomial(1, 0.02, n) * rng.gamma(2, 2, n)
        data["site"] = rng.integers(0, max(2, n // 3), n).astype(str)
        data["other"] = rng.binomial(1, 0.01, n)
        assert not found(data, ["bmi", "smokes", "race", "rare", "sparse"], seed)


def test_a_fit_warns(full_cohort):
    data = full_cohort.assign(high=1.0 * (full_cohort["X2"] >= 1))
    data.loc[:99, ["X2", "high"]] = np.nan
    with pytest.warns(cm.CmformulaWarning, match=r"high .* X2.*I\(X2 >= 1\)") as caught:
        cm.fit(cm.Spec("A ~ X2 + high", "Y ~ A + X2 + high"), data, methods="CC")
    assert "derived-variable" in {getattr(each.message, "code", "") for each in caught}


def test_a_rare_flag_is_found():
    data = people(20_000).assign(new=lambda d: d.bmi >= 42)
    assert data["new"].mean() < 0.003
    assert [relation.term for relation in found(data, ["new"])] == ["I(bmi >= 42)"]


@pytest.mark.parametrize("n", [1, 3, 30, 900])
def test_degenerate_columns_are_no_trouble(n):
    """Constants, extremes, and pairs that are never seen together."""
    rng = np.random.default_rng(n)
    data = people(n).assign(one=1, huge=rng.normal(size=n) * 1e200, never=np.nan)
    for _ in range(20):
        gappy = data.mask(rng.random(data.shape) < rng.choice([0, 0.5, 0.97], data.shape[1]))
        assert not found(gappy, [])
