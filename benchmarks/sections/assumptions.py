"""When an assumption fails"""

import cohorts
import robust

import cmformula as cm
from sections.section import MI1, SMC, Section, estimates, fit


def squared(_, rng):
    result = fit(cohorts.SQUARED, cohorts.squared(rng), rng, methods=["FI", SMC, MI1])
    yield estimates(result.tidy(), 1.0)


def curved(_, rng):
    methods = ["FI", "DR", "Raking", "DML"]
    yield estimates(fit(robust.CURVED, robust.curved_cohort(rng), rng, methods=methods).tidy(), 1.0)


def not_at_random(_, rng):
    spec = cm.Spec("A ~ L + C", "Y ~ A + L + C", "L ~ C")
    result = fit(spec, cohorts.not_at_random(rng), rng, methods="FI")
    table = result.sensitivity("L", [0, 1]).tidy()
    yield estimates(table.assign(method=[f"FI, delta = {d:g}" for d in table["delta"]]), 1.0)


SECTIONS = [
    Section(
        "squared",
        "A square in the outcome formula",
        """The outcome is quadratic in the incomplete confounder, and the outcome formula says so.
        MI1's imputation model does not. There are 1,000 rows, and the effect is 1.""",
        squared,
    ),
    Section(
        "curved",
        "Formulas that lack curves",
        """The treatment and the outcome follow a U shape, a wave and interactions, and both
        formulas have main effects only. A third of one confounder is missing in 3,000 rows, and
        the effect is 1.""",
        curved,
    ),
    Section(
        "not-at-random",
        "Missing not at random",
        """The log odds that a continuous confounder is missing rise by 1 for each of its units. So
        the sensitivity analysis is right at delta = 1, and delta = 0 is plain FI. There are 2,000
        rows, and the effect is 1.""",
        not_at_random,
    ),
]
