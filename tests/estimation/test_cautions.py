"""The cautions of multiple imputation look at every imputation."""

import numpy as np

import cmformula as cm


def test_the_extreme_weights_of_the_summary_are_those_of_overlap():
    data = cm.datasets.corder_yang(300, seed=1)
    noise = np.random.default_rng(1).logistic(size=300)
    data["A"] = 1 * (3 * data["X1"] + 2 * data["X2"].fillna(0) + noise > 0)
    fit = cm.fit(cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2"), data, methods=cm.MI(5), seed=1)
    note = next(note for note in fit.notes if "Extreme weights" in note)
    row = fit.overlap().set_index("arm").loc["treated" if "treated weight" in note else "control"]
    assert f"Row {row['max_weight_row']} " in note and f"count as {row['ess']:,.0f}." in note
