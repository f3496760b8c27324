"""What a sensitivity analysis follows, and what it advises when it cannot run."""

import numpy as np
import pandas as pd
import pytest

import cmformula as cm

DATA = cm.datasets.corder_yang(300, seed=1).assign(
    F=np.where(np.arange(300) % 7, ["low", "mid", "high"] * 100, None), Age=lambda d: d["X1"]
)


def test_the_advice_for_several_arms_can_be_followed():
    spec = cm.Spec("F ~ X1", "Y ~ F + X1")
    with pytest.raises(cm.SpecError, match="Merge the arms into two") as caught:
        cm.fit(spec, DATA, methods="FI").sensitivity("F")
    assert "ordinal" not in str(caught.value)
    merged = DATA.assign(F=DATA["F"].replace("mid", "low"))
    assert len(cm.fit(spec, merged, methods="FI").sensitivity("F", [1]).tidy()) == 2


def test_the_advice_for_text_can_be_followed():
    spec = cm.Spec("A ~ F", "Y ~ A + F")
    with pytest.raises(cm.SpecError, match="pandas Categorical .* family={'F': 'ordinal'}"):
        cm.fit(spec, DATA, methods="FI").sensitivity("F")
    ordered = DATA.assign(F=pd.Categorical(DATA["F"], ["low", "mid", "high"]))
    fit = cm.fit(spec.update(family={"F": "ordinal"}), ordered, methods="FI")
    assert len(fit.sensitivity("F", [1]).tidy()) == 2


@pytest.mark.parametrize(("written", "term"), [("A", "A"), ("factor(A)", "factor(A)1")])
def test_the_tipping_point_follows_the_treatments_own_coefficient(written, term):
    spec = cm.Spec("A ~ Age + X2", f"Y ~ Age + X2 + {written}")
    fit = cm.fit(spec, DATA, methods="FI", estimators="regression")
    assert list(fit.sensitivity("X2", [1]).tipping_points()["term"]) == [term]
