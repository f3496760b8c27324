"""Random specifications with three arms, each held to a joint law that is built numerically."""

import numpy as np
import pytest
from joint_law import GRIDS, JointLaw
from scipy.special import log_softmax
from test_compatibility_oracle import case


class ThreeArms(JointLaw):
    """A term that holds A has a column for each arm but the first, and A's model two predictors."""

    def __init__(self, models, rng):
        super().__init__(models, rng)
        arms = [self.value["A"] == 1, self.value["A"] == 2]
        for name, terms in models.terms.items():
            columns = [np.ones(arms[0].shape)]
            for term in terms:
                rest = np.prod([columns[0], *(self.value[v] for v in term if v != "A")], axis=0)
                columns += [rest * arm for arm in arms] if "A" in term else [rest]
            self.design[name] = np.stack(columns, -1)

    def draw(self):
        sizes = {n: x.shape[-1] * (1 + (n == "A")) + 1 for n, x in self.design.items()}
        return {
            n: self.rng.choice([-1, 1], k) * self.rng.uniform(0.15, 0.5, k)
            for n, k in sizes.items()
        }

    def log_density(self, name, parameters):
        if name != "A":
            return super().log_density(name, parameters)
        slopes = parameters["A"][:-1].reshape(2, -1)
        logs = log_softmax(self.design["A"] @ np.vstack([0 * slopes[0], slopes]).T, axis=-1)
        return np.take_along_axis(logs, self.value["A"].astype(int)[..., None], -1)[..., 0]


@pytest.mark.parametrize("seed", range(24))
def test_the_verdict_agrees_with_a_joint_law(seed, monkeypatch):
    models, spec, data, _ = case(seed)
    models = type(models)(models.terms, {**models.family, "A": "arms"})
    monkeypatch.setitem(GRIDS, "arms", [0.0, 1.0, 2.0])
    spec, data = spec.update(family={"A": "categorical"}), data.assign(A=data.index % 3)
    report, law = spec.check(data), ThreeArms(models, np.random.default_rng(seed))
    if report.verdict == "incompatible":
        owner = {"treatment": "A", "outcome": "Y"}[report.findings[0].models[0]]
        assert law.solve(fixed=owner, tries=2) is None, models
    elif report.verdict in ("compatible", "nested"):
        assert law.solve(fixed="AY", tries=2) or law.solve(fixed="Y", tries=6), models
    for finding in report.findings:
        assert spec.update(**finding.edit).check(data).verdict in ("independent", "compatible")
    assert spec.check().verdict in (report.verdict, "undecided")
