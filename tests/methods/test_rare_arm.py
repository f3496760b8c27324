"""A rare arm and a rare covariate give no row a vast weight."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from noted import codes
from numpy.testing import assert_allclose
from scipy.special import expit

import cmformula as cm
from cmformula.cli import main

WIDE = " + ".join([*(f"X{j}" for j in range(10)), "D"])
NARROW = "X1 + X2 + X3 + L + D"


def is_penalised(fit):
    return "penalised-treatment-model" in codes(fit)


def spec_of(terms):
    return cm.Spec(f"A ~ {terms}", f"Y ~ A + {terms}")


def rare_count(seed, n=300):
    """About 30 rows are treated, to an effect of 1. About 6 have a count D above zero."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 10)), columns=[f"X{j}" for j in range(10)])
    data["D"] = rng.geometric(0.3, n) * (rng.random(n) < 0.02)
    data["A"] = rng.binomial(1, expit(0.5 * data["X0"] + 1.5 * data["D"] - 2.3))
    data["Y"] = data["A"] + data["X0"] + 0.1 * data["D"] + rng.normal(size=n)
    return data.assign(D=data["D"].mask(rng.random(n) < 0.25))


def rare_flag(seed, n=250):
    """About 25 rows are treated, to an effect of 1. About 10 have the flag D."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["X1", "X2", "X3", "L"])
    data["D"] = 1.0 * (rng.random(n) < 0.04)
    data["A"] = rng.binomial(1, expit(0.5 * data["X1"] + 0.5 * data["L"] - 2.3))
    data["Y"] = data["A"] + data["X1"] + data["L"] + data["D"] + rng.normal(size=n)
    return data.assign(**{name: data[name].mask(rng.random(n) < 0.25) for name in ("D", "L")})


@pytest.mark.parametrize("seed", range(4))
def test_no_estimate_explodes(seed):
    """With a treatment model that is penalised only in the law, FI's AIPW is 13.8 at seed 3, and
    its standard error is 3.9 at seed 0."""
    methods = ["FI", cm.MI(m=5), "DR"]
    data = rare_count(seed)
    fit = cm.fit(spec_of(WIDE), data, methods=methods, estimators=["AIPW", "TMLE"], seed=1)
    table = fit.tidy()
    assert len(table) == 6 and is_penalised(fit)
    assert (abs(table["estimate"] - 1) < 1).all() and (table["std_error"] < 1).all()


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_no_replicate_of_dr_explodes(seed):
    """Some replicates are separated. Left so, they make each of these errors over 10,000."""
    analytic, bootstrap = (
        cm.fit(spec_of(NARROW), rare_flag(seed), methods="DR", variance=variance, seed=1).tidy()
        for variance in ("analytic", cm.Bootstrap(20))
    )
    assert_allclose(bootstrap["std_error"], analytic["std_error"], rtol=0.5)


def test_complete_rows_get_the_same_penalty_unless_it_is_turned_off():
    data = rare_count(3).assign(D=lambda d: d["X1"] ** 2 + 0 * d["D"])
    theirs = smf.logit(f"A ~ {WIDE}", data).fit(disp=False).params
    for rows, method in ((data, "CC"), (data.dropna(), "FI")):
        assert is_penalised(cm.fit(spec_of(WIDE), rows, methods=method, seed=1))
        fit = cm.fit(spec_of(WIDE), rows, methods=method, seed=1, penalise_treatment=False)
        assert_allclose(fit[method].coef("treatment")["Estimate"], theirs, atol=1e-4)
        assert not is_penalised(fit)


def test_without_the_penalty_mi_gives_the_released_numbers():
    """IPW and AIPW, each with its standard error, as commit d8569cf gave them."""
    released = [[0.482095009, 0.237523446], [0.430228759, 0.214504863]]
    data, numbers = rare_flag(0), ["estimate", "std_error"]
    options = {"methods": cm.MI(m=5), "variance": "sandwich", "seed": 1}
    plain = cm.fit(spec_of(NARROW), data, penalise_treatment=False, **options)
    assert_allclose(plain.tidy()[numbers], released, rtol=1e-5)
    penalised = cm.fit(spec_of(NARROW), data, **options)
    assert is_penalised(penalised) and not is_penalised(plain)
    assert abs(penalised.tidy()["estimate"].iloc[0] - released[0][0]) > 1e-3


def test_the_flag_turns_the_penalty_off(tmp_path, capsys):
    data, path = rare_flag(0), str(tmp_path / "study.csv")
    data.to_csv(path, index=False)
    command = ["fit", path, "--treatment", f"A ~ {NARROW}", "--outcome", f"Y ~ A + {NARROW}"]
    command += ["--methods", "MI1", "--seed", "1", "--format", "json", "--no-penalise-treatment"]
    assert main(command) == 0
    printed = [row["estimate"] for row in json.loads(capsys.readouterr().out)]
    plain = cm.fit(spec_of(NARROW), data, methods="MI1", penalise_treatment=False, seed=1)
    assert_allclose(printed, plain.tidy()["estimate"], rtol=1e-6)
