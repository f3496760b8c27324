"""Published and independently computed numbers."""

import cohorts
import numpy as np
import pandas as pd
import pytest
from noted import codes
from pytest import approx

import cmformula as cm
from cmformula.data.ingest import Source
from cmformula.effects.target import Target
from cmformula.likelihood.evaluation import fractions
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.law import Candidates
from cmformula.preparation import study_of
from cmformula.simulation.designs import SEAMAN_WHITE, evans_spec
from cmformula.tables.fitted import TableFit
from cmformula.tables.sample import Block
from cmformula.tables.table import Run, plain


def indexed(fit):
    return fit.tidy().set_index(["method", "estimator"])


def test_lead_table_matches_corder_and_yang(lead):
    fit = cm.fit(cohorts.lead_spec(), lead, seed=1, choose_families=False)
    found = indexed(fit)["estimate"]
    assert list(found["FI"]) == approx([1.290, 0.932], abs=0.01)
    assert list(found["MI1"]) == approx([1.281, 0.929], abs=0.025)
    assert list(found["CC"]) == approx([1.163, 0.942], abs=5e-4)
    assert np.isfinite(fit.tidy()["std_error"]).all() and len(found) == 9
    assert {"separation", "unnormalised-weights", "extreme-weights"} <= codes(fit)
    assert "edu.college:smoking" in " ".join(fit.notes)
    assert max(map(len, str(fit.summary()).splitlines())) <= 100


def test_lead_at_full_rank_matches_an_independent_implementation(lead):
    spec = cohorts.lead_spec(cohorts.LEAD_COVARIATES.replace(" + edu.college", ""))
    spec = spec.update(family={"income": "gaussian", "lead": "gaussian"})
    data, names = lead[lead["edu.unknown"] == 0], ["IPW", "AIPW", "Hajek", "gformula"]
    table = cm.fit(spec, data, methods="FI", estimators=names, variance="sandwich").tidy()
    assert list(table["estimate"]) == approx([1.29246, 0.93182, 0.98327, 0.85947], abs=1e-5)
    assert list(table["std_error"][:2]) == approx([0.2287, 0.1504], rel=1e-3)
    treated = cm.fit(
        spec, data, methods="FI", estimators="AIPW", estimand="ATT", variance="sandwich"
    )
    assert treated.tidy()["estimate"][0] == approx(0.79466, abs=1e-5)


def test_lead_by_the_papers_draws_and_jackknife(lead):
    drawn = cm.fit(cohorts.lead_spec(), lead, methods=cm.FI(draws=200), seed=1).tidy()
    assert list(drawn["estimate"]) == approx([1.290, 0.932], abs=0.01)
    fit = cm.fit(cohorts.lead_spec(), lead, methods="FI", variance="jackknife", seed=1)
    assert list(fit.tidy()["std_error"]) == approx([0.231, 0.163], rel=0.1)
    assert "failed-replicates" not in codes(fit)


def test_worked_example_of_corder_and_yang():
    data = pd.DataFrame(
        {
            "X1": [1, 1, 0, 0, 0, 0, 1, 0, 1, 0],
            "X2": [0, None, None, 1, 1, 1, 0, 0, 1, 1],
            "A": [0, 0, 0, 0, 0, 0, 1, 1, 0, 0],
            "Y": [0, 0, 0, 0, 1, 0, 0, 1, 0, 0],
        }
    )
    source, spec = Source(data), cm.Spec("A ~ X1 + X2", "Y ~ X1 + X2 + A", "X2 ~ X1")
    study = study_of(spec._settle(source), source, Target(), seed=0)
    study.penalise_treatment = False  # the paper's fits are by maximum likelihood
    law, sample, run = study.law(study.structure), study.sample, Run(study.sample.weights)
    draws = np.array([[0, 0], [0, 0], [1, 0], [1, 1], [1, 1]], dtype=float)
    proposal = np.where(draws, [1 / 3, 0.8], [2 / 3, 0.2])
    candidates = Candidates(Block(sample, np.array([1, 2]), {"X2": draws}, 5), -np.log(proposal))
    complete = sample.blocks(study.complete_rows)
    evenly = plain([*complete, candidates.block])
    first = np.concatenate([TableFit(model, evenly, run).theta for model in law.models])
    last = LawFit(law, complete, [candidates], run, first).theta

    def weights(theta):
        return fractions(law, theta, candidates)

    assert weights(first)[[0, 4]].T.ravel() == approx([0.1129, 0.2581, 0.1714, 0.2429], abs=1e-4)
    assert weights(last)[[0, 4]].T.ravel() == approx([0.0886, 0.2743, 0.1334, 0.3000], abs=1e-4)


@pytest.mark.parametrize(
    ("gammas", "biases"),
    [
        ((1, 1, 0), (-0.0029, -0.0241, 0, -0.0620)),
        ((1, 0, 0), (0.0555, 0.0345, 0, 0)),
        ((0, 1, 0), (0.0206, 0.0136, 0, -0.0173)),
        ((0, 0, 0), (0.0286, 0.0324, 0, 0)),
        ((1, 1, 2), (-0.0165, -0.0276, 0.0394, -0.0475)),
        ((1, 0, 2), (0.0387, 0.0223, 0.0163, -0.0089)),
        ((0, 1, 2), (0.0143, 0.0029, 0.0328, -0.0189)),
        ((0, 0, 2), (0.0392, 0.0278, 0.0040, -0.0082)),
    ],
)
def test_exact_biases_of_seaman_and_white(gammas, biases):
    cells = cm.datasets.seaman_white_population(
        **dict(zip(("gamma_a", "gamma_y", "gamma_2"), gammas))
    )
    options = {"estimators": "IPW", "weights": "weight"}
    fit = cm.fit(
        SEAMAN_WHITE, cells, methods=["MissI", "SepPS", "FI", "Unadjusted", "Naive"], **options
    )
    marked = cm.fit(
        SEAMAN_WHITE.update(treatment=". ~ . + is.na(X2)"), cells, methods="FI", **options
    )
    found = np.insert(fit.tidy()["estimate"].to_numpy(), 3, marked.tidy()["estimate"][0])
    assert found - 0.349612 == approx([*biases, 0.1737, 0.0642], abs=1e-4)
    assert fit.sensitivity("X2", [gammas[2]]).tidy()["estimate"][0] == approx(0.349612, abs=1e-5)


@pytest.fixture(scope="module")
def large():
    return cm.datasets.evans(40_000, seed=1)


@pytest.mark.parametrize(
    ("wrong", "dr", "ipcw"),
    [
        ("none", 0, 0),
        ("pi", 0, -0.05),
        ("e", 0, 0.44),
        ("e+pi", 0, 0.34),
        ("t", 0, 0),
        ("t+pi", 0.10, -0.05),
        ("t+e", 0.44, 0.44),
        ("t+e+pi", 0.43, 0.34),
    ],
)
def test_double_robustness(large, wrong, dr, ipcw):
    options = {"estimators": "IPW", "estimand": "ATT"}
    table = cm.fit(evans_spec(wrong), large, methods=["DR", "IPCW"], **options).tidy()
    assert (abs(table["estimate"] - 1 - [dr, ipcw]) < 3 * table["std_error"]).all()
    assert table["std_error"][0] < 0.03
    if not dr:
        other = cm.fit(evans_spec(wrong, "odds ratio"), large, methods="DR", **options).tidy()
        assert abs(other["estimate"][0] - 1) < 3 * other["std_error"][0] < 0.09


def test_nhefs():
    pytest.importorskip("causaldata")
    data = cm.datasets.nhefs()
    factors = "factor(sex) + factor(race) + factor(education) + factor(exercise) + factor(active)"
    numbers = ["age", "smokeintensity", "smokeyrs", "wt71"]
    terms = " + ".join([factors, *numbers, *(f"I({name}^2)" for name in numbers)])
    spec = cm.Spec(f"qsmk ~ {terms}", f"wt82_71 ~ qsmk + {terms}")
    table = cm.fit(spec, data, methods="CC", estimators="Hajek").tidy()
    assert (table["estimate"][0], table["n"][0]) == (approx(3.4405, abs=5e-5), 1566)

    terms = " + ".join([factors, *numbers, "income", "cholesterol"])
    spec = cm.Spec(f"qsmk ~ {terms}", f"wt82_71 ~ qsmk + {terms}")
    table = cm.fit(spec, data, methods=["FI", cm.MI(m=20)], estimators="AIPW", seed=1).tidy()
    assert list(table["estimate"]) == approx([3.36, 3.36], abs=0.49 / 2)
    assert list(table["std_error"]) == approx([0.49, 0.49], abs=0.03)
    assert list(table["n"]) == [1629, 1629]
