"""DR where the complete rows say little about the others."""

import numpy as np
import shapes
from noted import notes
from pytest import approx

import cmformula as cm


def fitted(data, terms):
    spec = cm.Spec(f"A ~ {terms}", f"Y ~ A + {terms}")
    fit = cm.fit(spec, data, methods=["FI", "DR", "CC"], estimators="AIPW")
    return fit, *(row for _, row in fit.tidy().iterrows())


def test_a_level_that_is_complete_in_one_arm_only_does_not_blow_dr_up():
    data = shapes.cohort("normal", 600, np.random.default_rng(1))[1]
    complete = data["L"].notna()
    rare = [
        *data.index[complete & (data["A"] == 1)][:3],
        *data.index[~complete & (data["A"] == 0)][:3],
    ]
    _, fi, dr, cc = fitted(data.assign(rare=data.index.isin(rare)), "C1 + C2 + L + rare")
    assert dr["estimate"] == approx(fi["estimate"], abs=cc["std_error"])
    assert dr["std_error"] < 1.5 * cc["std_error"]


def test_rows_far_from_every_complete_one_are_bounded_and_named():
    data = shapes.cohort("normal", 1000, np.random.default_rng(1))[1]
    far = data.index[data["L"].isna() & (data["A"] == 0)][:2]
    data.loc[far, ["C1", "Y"]] = 14, 8
    fit, _, dr, cc = fitted(data, "C1 + C2 + L")
    assert dr["estimate"] == approx(1, abs=2 * cc["std_error"])
    assert dr["std_error"] < 3 * cc["std_error"]
    assert f"rows {far[0]}, {far[1]}" in notes(fit, "weights-capped")[0]
