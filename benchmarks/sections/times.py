"""Times to an event"""

from functools import cache, partial

import bands
import delayed_entry
import numpy as np
import pandas as pd
import sites
import survival

import cmformula as cm
from sections.section import (
    MI1,
    SMC,
    Section,
    before_deletion,
    coefficients,
    estimates,
    event,
    fit,
    held,
    noted,
)

VISITS = {"16 visits": 0.125, "4 visits": 0.5, "2 visits": 1}
SITES = {"150 strata of 10 rows": (150, 10), "60 strata of 40 rows": (60, 40)}
SMALL_SITES = {"60 strata of 5 rows": (60, 5), "20 strata of 20 rows": (20, 20)}
POWERS = {"proportional hazards": 1.0, "an effect that changes": 0.65}
_truths, _entry_truth = cache(survival.truths), cache(delayed_entry.risk_difference)


def risks(measure, _, rng):
    options = {"estimators": ["AIPW", "gformula"], "measure": measure, "times": survival.TIME}
    data = survival.cohort(1000, rng)
    result = fit(survival.SPEC, data, rng, methods=["FI", SMC, MI1, "DR", "CC"], **options)
    yield estimates(result.tidy(), _truths()[measure])


def curves(_, rng):
    result = fit(bands.SPEC, bands.cohort(rng), rng, methods="FI", times=3)
    for estimator in ("gformula", "AIPW"):
        curve = result.curves(estimator=estimator)
        treated = curve[curve["arm"].astype(int) == 1]
        yield from held(treated, bands.true_risk(treated), "FI", estimator)


def entry(_, rng):
    options = {"estimators": ["regression", "gformula", "IPW"], "times": delayed_entry.AGE}
    data = delayed_entry.cohort(1000, rng)
    table = fit(delayed_entry.SPEC, data, rng, methods=["FI", SMC, MI1, "CC"], **options).tidy()
    cox = table["estimator"] == "regression"
    yield coefficients(table[cox], {term: delayed_entry.COEFFICIENTS[term] for term in "Ax"})
    yield estimates(table[~cox], _entry_truth(), "risk difference")


def ties(scenario, rng):
    data = survival.visits(2000, rng, VISITS[scenario])
    spec = cm.Spec("A ~ x + z", "Surv(time, status) ~ A + x + z")
    options = {"estimators": ["AIPW", "gformula", "regression"], "times": 2}
    table = fit(spec, data, rng, methods="CC", **options).tidy().assign(method="")
    cox = table["estimator"] == "regression"
    yield coefficients(table[cox], {"A": -0.6})
    yield estimates(table[~cox], survival.visits_truth(), "risk difference")


def strata(scenario, rng):
    full, data = sites.cohort(*SITES[scenario], rng)
    options = {"estimators": ["regression", "AIPW"], "times": sites.TIME}
    result = fit(sites.SPEC, data, rng, methods=["FI", cm.SMC(m=5), cm.MI(m=5), "DR"], **options)
    tables = [before_deletion(sites.SPEC, full, rng, **options), result.tidy()]
    for label, spec in (("FI, indicators", sites.INDICATORS), ("FI, no site", sites.NO_SITE)):
        tables.append(fit(spec, data, rng, methods="FI", **options).tidy().assign(method=label))
    table = pd.concat(tables, ignore_index=True)
    cox = table["estimator"] == "regression"
    yield coefficients(table[cox], sites.COEFFICIENTS)
    yield estimates(table[~cox], sites.risk_difference(), "risk difference")
    tests = result.proportional_hazards(method="FI").set_index("term")
    yield event(
        "The test of proportional hazards rejects for x", tests["p_value"]["x"] < 0.05, "FI"
    )


def small_strata(scenario, rng):
    full, data = sites.cohort(*SMALL_SITES[scenario], rng)
    tables = []
    for cluster, label in ((None, ""), ("site", ", clusters")):
        options = {"estimators": "regression", "cluster": cluster}
        whole = before_deletion(sites.SPEC, full, rng, **options)
        imputed = fit(sites.SPEC, data, rng, methods="FI", **options).tidy()
        tables += [whole.assign(method=f"Full{label}"), imputed.assign(method=f"FI{label}")]
    yield coefficients(pd.concat(tables, ignore_index=True), sites.COEFFICIENTS)


def proportional(scenario, rng):
    data = survival.cohort(600, rng)
    data["time"] **= np.where(data["A"] == 1, POWERS[scenario], 1.0)
    result = fit(survival.SPEC, data, rng, methods="FI", estimators="regression")
    yield event(
        "The summary warns that the hazard ratio changes",
        noted(result, "changing-hazard-ratio"),
        "FI",
    )


SECTIONS = [
    Section(
        "risks",
        "Risks",
        """Half of 1,000 rows have the event. One confounder is missing in a third of them, above
        all after an event under treatment. Censoring depends on the arm and on a covariate, and
        the formulas are right.""",
        partial(risks, "risk"),
    ),
    Section(
        "restricted-means",
        "Restricted means",
        "The design is that of the risks.",
        partial(risks, "rmst"),
        runs=800,
    ),
    Section(
        "bands",
        "Bands for a curve of risks",
        """The curve is the treated arm's risk over time, in 1,000 rows with one confounder missing
        at random. The formulas are right.""",
        curves,
    ),
    Section(
        "entry",
        "Delayed entry",
        """Age is the time scale. A quarter of those invited have had the event already and are
        never seen, which leaves 1,000 rows. The confounder x is missing in over a third, above all
        after an event, and A is the treatment. The true risks are those by the age of 70, over the
        covariates of those who entered.""",
        entry,
    ),
    Section(
        "ties",
        "Tied times",
        """Events are seen only at equally spaced visits, in 2,000 rows with nothing missing. About
        13% of the events fall at the first of 16 visits, 43% at the first of 4, and 70% at the
        first of 2. A is the treatment.""",
        ties,
        list(VISITS),
    ),
    Section(
        "strata",
        "Many strata",
        """The outcome formula has `strata(site)`. The sites differ in both covariates, in the
        hazard, in censoring and in missingness. Given the other covariate, they hold 30% of the
        variance of the confounder x, which is missing in a third of the rows, above all after an
        event. A is the treatment. The formulas are the assumed ones, and SMC and MI1 draw 5
        imputations. "Indicators" writes `factor(site)` in the formulas of x and of censoring, and
        "no site" leaves the site out of that of x.""",
        strata,
        list(SITES),
        runs=120,
    ),
    Section(
        "small_strata",
        "Small strata",
        """The design is that of the many strata. "Clusters" passes `cluster="site"`, which changes
        only the standard errors.""",
        small_strata,
        list(SMALL_SITES),
        runs=300,
    ),
    Section(
        "proportional",
        "The warning on proportional hazards",
        """The design is that of the risks, with 600 rows. To make the effect change, the treated
        arm's times are raised to the power 0.65.""",
        proportional,
        list(POWERS),
    ),
]
