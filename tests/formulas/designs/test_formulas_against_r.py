"""Formulas against R's stored output. reference/make_expected.R made it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cmformula as cm
from cmformula.formulas.designs.formula import Formula

REFERENCE = Path(__file__).parent / "reference"
FITS = pd.read_csv(REFERENCE / "r_formulas.csv")
FITTED = pd.read_csv(REFERENCE / "r_formulas_data.csv")
RECORDS = list(map(json.loads, (REFERENCE / "expected.jsonl").read_text("utf-8").splitlines()))
DESIGNS = [record for record in RECORDS if "formula" in record]
UPDATES = [record["update"] for record in RECORDS if "update" in record]


@pytest.fixture(scope="module")
def data():
    frame = pd.read_csv(REFERENCE / "data.csv")
    frame["f"] = pd.Categorical(frame["f"], ["b", "c", "a"])
    frame["o"] = pd.Categorical(frame["o"], ["poor", "fair", "good", "best"], ordered=True)
    return frame


def test_the_stored_output_covers_every_listed_formula():
    lines = (REFERENCE / "formulas.txt").read_text("utf-8").splitlines()
    assert {line for line in lines if line[0] != "#"} <= {case["formula"] for case in DESIGNS}
    assert len(UPDATES) == len((REFERENCE / "updates.txt").read_text("utf-8").splitlines())
    assert len(FITS) == 40


@pytest.mark.parametrize(("formula", "rank", "rss"), FITS.to_numpy().tolist())
def test_rank_and_residual_sum_of_squares(formula, rank, rss):
    design, y = cm.model_matrix(formula, FITTED).to_numpy(), FITTED["y"].to_numpy()
    coefficients, _, found, _ = np.linalg.lstsq(design, y, rcond=1e-10)
    assert found == rank
    assert ((y - design @ coefficients) ** 2).sum() == pytest.approx(rss, rel=1e-9)


@pytest.mark.parametrize("case", DESIGNS, ids=lambda case: case["formula"])
def test_names_order_and_values(case, data):
    if 'word != "a\\tb"' in case["formula"]:  # unlike R, we compare only with levels
        levels = [*data["word"].dropna().unique(), "éa", "a\tb", 'say "a"']
        data = data.assign(word=pd.Categorical(data["word"], list(dict.fromkeys(levels))))
    design = cm.model_matrix(case["formula"], data)
    assert list(design.columns) == case["names"]
    weights = np.sin(np.arange(1.0, len(data) + 1) ** 2)
    sums = weights @ design.fillna(-7).to_numpy()
    np.testing.assert_allclose(sums, case["sums"], rtol=1e-9, atol=1e-10)
    if (printed := str(Formula.read(case["formula"]))) != case["formula"]:
        assert cm.model_matrix(printed, data).equals(design)


@pytest.mark.parametrize(("old", "change", "expected"), UPDATES)
def test_update(old, change, expected):
    assert str(Formula.read(old).updated(change)) == str(Formula.read(expected))
