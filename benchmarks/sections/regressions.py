"""Regression without a treatment"""

import cohorts
import regression

import cmformula as cm
from sections.section import MI1, SMC, Section, coefficients, seed

OUTCOMES = {"linear": "linear", "logistic": "logistic", "ordered": "ordered", "Cox": "entry"}


def interaction(scenario, rng):
    outcome, methods = OUTCOMES[scenario], ["FI", SMC, MI1, "DR", "CC"]
    data = regression.cohort(outcome, rng)
    result = regression.of_design(outcome, data, methods=methods, seed=seed(rng), progress=False)
    yield coefficients(result.tidy(), regression.TRUTH.to_dict())


def weighted(_, rng):
    data, truths = cohorts.incomplete_predictor(rng)
    options = {
        "unweighted": {"missingness": "~ 1"},
        "proper": {"missingness": "~ Z", "m": 10},
        "improper": {"missingness": "~ Z", "m": 10, "method": "improper"},
    }
    for name, settings in options.items():
        table = cm.ipw_regression("Y ~ X", data, seed=seed(rng), **settings).tidy()
        yield coefficients(table.assign(method=name), truths)


SECTIONS = [
    Section(
        "regression",
        "A skewed covariate in an interaction",
        """The linear predictor is 0.5 x + 0.3 z − 0.3 x z, in 1,000 rows. z is normal and x is
        log-normal. About 40% of x is missing, at random given z and the outcome. Each call gives
        only the formula `~ x * z`. The ordered outcome has four levels, and the Cox model has
        delayed entry.""",
        interaction,
        list(OUTCOMES),
    ),
    Section(
        "ipw-regression",
        "Weights from an incomplete predictor",
        """`cm.ipw_regression` fits `Y ~ X` to 1,000 rows. Whether Y is seen depends on Z, which is
        itself missing at random, and is imputed properly or improperly for the weights.""",
        weighted,
    ),
]
