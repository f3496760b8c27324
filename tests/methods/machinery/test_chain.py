"""MI's chain: matching, variables that are missing together, and the judgement of mixing."""

import cohorts
import numpy as np
import pandas as pd
import pytest
import shapes
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import cmformula as cm
from cmformula.methods.machinery.chain import cycles, matching


def spec_of(terms, **options):
    return cm.Spec(f"A ~ {terms}", f"Y ~ A + {terms}", **options)


def aipw(spec, data, methods, **options):
    return cm.fit(spec, data, methods=methods, estimators="AIPW", seed=1, **options)


def imputed(fit, data, name, method="MI1"):
    table = fit[method].completed()
    return table.loc[data[name].isna().to_numpy()[table[".id"]], name]


def with_effect(rng, block, confounder):
    a = cohorts.coin(rng, 0.6 * (confounder - confounder.mean()))
    return block.assign(A=a, Y=a + 1.2 * confounder + rng.normal(size=len(a)))


def lipids(gaps):
    rng = np.random.default_rng(3)
    hdl, tg, ldl = rng.normal([[55], [130], [120]], [[14], [25], [33]], (3, 1500))
    panel = pd.DataFrame({"tc": ldl + hdl + tg / 5, "hdl": hdl, "tg": tg, "ldl": ldl}).round()
    return with_effect(
        rng, panel.mask(np.broadcast_to(rng.random(gaps) < 0.3, (1500, 4))), ldl / 33
    )


@settings(max_examples=8)
@given(st.sampled_from([*shapes.DESIGNED[1:-1], *shapes.FURTHER]), st.integers(0, 100))
def test_where_the_normal_law_is_not_chosen_only_observed_values_are_imputed(shape, seed):
    data = shapes.cohort(shape, 1500, np.random.default_rng(seed))[1]
    fit = aipw(shapes.spec(shape), data, [cm.MI(2), cm.MI(2, outcome=False)])
    for name in data.columns[data.isna().any()]:
        assert all(fit[method].completed()[name].isin(data[name]).all() for method in fit)


def test_draw_overrules_the_choice():
    data = shapes.cohort("zeros", 400, np.random.default_rng(1))[1]
    assert imputed(aipw(shapes.spec("zeros"), data, cm.MI(2, draw="norm")), data, "L").min() < 0
    with pytest.raises(cm.SpecError, match="Choose from auto, norm, pmm"):
        cm.MI(draw="cart")


def test_matching_among_ties_takes_all_the_donors_by_their_weights():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"A": np.arange(800) % 2, "L": 1.0 * rng.integers(4, size=800)})
    data = data.assign(Y=rng.normal(size=800), w=1 + 8 * (data["L"] == 3))
    data.loc[:299, ["L", "w"]] = np.nan, 1
    fit = aipw(spec_of("L"), data, cm.MI(30, outcome=False), weights="w")
    seen = data.dropna()
    expected = seen.groupby("L")["w"].sum() / seen["w"].sum()
    shares = imputed(fit, data, "L", "MI2").value_counts(normalize=True).sort_index()
    assert list(shares) == approx(list(expected), abs=0.025)


def test_a_jackknife_does_not_measure_the_noise_of_matching(monkeypatch):
    data = shapes.cohort("skewed", 600, np.random.default_rng(1))[1]

    def error(variance):
        fit = aipw(shapes.spec("skewed"), data, cm.MI(5), variance=variance)
        return fit.tidy()["std_error"][0]

    rubin, smooth = error("analytic"), error("jackknife")
    monkeypatch.setattr(
        cycles, "Matching", lambda posterior, _: matching.Matching(posterior, False)
    )
    assert 0.7 * rubin < smooth < 1.5 * rubin < error("jackknife")


@pytest.mark.parametrize("gaps", [(1500, 1), (1500, 4)], ids=["as a block", "one by one"])
def test_a_nearly_exact_sum_does_not_trap_the_chain(gaps):
    fit = aipw(spec_of("tc + hdl + tg + ldl"), lipids(gaps), ["FI", cm.MI(20)])
    table = fit.tidy()
    assert table["estimate"][1] == approx(table["estimate"][0], abs=0.5 * table["std_error"][0])
    assert fit["MI1"].convergence.converged


def test_a_chain_that_sticks_is_reported(monkeypatch):
    monkeypatch.setattr("cmformula.methods.rules.MOST_PATTERNS", 0)
    with pytest.warns(cm.CmformulaWarning) as caught:
        fit = aipw(spec_of("tc + hdl + tg + ldl"), lipids((1500, 1)), "MI1")
    assert any(each.message.code == "poor-mixing" for each in caught)
    assert not fit["MI1"].convergence.converged and fit["MI1"].convergence.r_hat > 1.2


@pytest.mark.parametrize("terms", ["smokes + cigs", "cigs + smokes"])
def test_a_skip_pattern_keeps_its_share_of_smokers(terms):
    rng = np.random.default_rng(2)
    smokes = 1.0 * (rng.random(2000) < 0.35)
    block = pd.DataFrame({"smokes": smokes, "cigs": (cigs := smokes * rng.gamma(4, 4, 2000))})
    block[rng.random(2000) < 0.3] = np.nan
    data = with_effect(rng, block, cigs / cigs.std())
    fit = aipw(spec_of(terms), data, cm.MI(10))
    assert imputed(fit, data, "smokes").mean() == approx(data["smokes"].mean(), abs=0.04)
    assert fit.tidy()["estimate"][0] == approx(1, abs=0.15)


def test_a_duplicate_is_refused_as_fi_refuses_it():
    data = shapes.cohort("normal", 300, np.random.default_rng(1))[1]
    fit = aipw(spec_of("L + pounds"), data.assign(pounds=2.2 * data["L"]), ["FI", "MI1", "CC"])
    assert fit.methods == ("CC",) and "'pounds' is an exact function" in fit.failures["MI1"]


def test_a_band_of_a_confounder_is_named_and_the_fit_converges():
    rng = np.random.default_rng(5)
    bmi = np.exp(rng.normal(3.27, 0.16, 1000))
    block = pd.DataFrame({"bmi": bmi, "obese": 1.0 * (bmi >= 30)})
    block[rng.random(1000) < 0.3] = np.nan
    fit = aipw(spec_of("bmi + obese"), with_effect(rng, block, bmi / 4.4), ["FI", cm.MI(5)])
    assert "I(bmi >= 30)" in " ".join(fit.notes) and all(fit[m].convergence.converged for m in fit)


@pytest.mark.parametrize("draw", ["norm", "pmm"])
def test_a_reduced_model_is_not_fitted_to_rows_selected_on_what_it_leaves_out(draw):
    rng = np.random.default_rng(1)
    first, noise = rng.standard_normal((2, 4000))
    second = 0.8 * first + 0.6 * noise
    full = with_effect(rng, pd.DataFrame({"L1": first, "L2": second}), first + second)
    both = rng.random(4000) < 0.35
    alone = cohorts.coin(rng, -2 + 3 * second * (2 * full["A"].to_numpy() - 1)) == 1
    data = full.assign(L1=full["L1"].mask(both | alone), L2=full["L2"].mask(both))
    table = aipw(spec_of("L1 + L2"), data, ["FI", cm.MI(20, draw=draw)]).tidy()
    assert table["estimate"][1] == approx(table["estimate"][0], abs=0.7 * table["std_error"][0])


@pytest.mark.parametrize("method", ["MI1", "MI-improper"])
@pytest.mark.parametrize("counts_missing", [False, True])
def test_a_count_is_read_beside_its_follow_up_time(method, counts_missing):
    rng = np.random.default_rng(1)
    x, logs = rng.standard_normal((2, 3000))
    a = cohorts.coin(rng, 0.6 * x)
    full = pd.DataFrame(
        {"x": x, "A": a, "t": np.exp(logs), "N": rng.poisson(np.exp(logs + 0.4 * (a + x)))}
    )
    data = full.assign(x=full["x"].mask(rng.random(3000) < 0.4))
    data["N"] = data["N"].mask(
        counts_missing * cohorts.coin(rng, -1.5 + 1.5 * logs * (1 - 2 * a)) == 1
    )
    spec = cm.Spec("A ~ x", "N ~ A + x + offset(log(t))", family={"N": "poisson"})
    table = aipw(spec, data, ["FI", method], scale="ratio").tidy()
    assert abs(np.log(table["estimate"][1] / table["estimate"][0])) < 1.5 * table["std_error"][1]
