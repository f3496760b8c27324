"""Small samples and surveys"""

import copy
from functools import cache

import cohorts
import intervals

from sections.section import SMC, Section, before_deletion, estimates, fit

SMALL = {
    "10 clusters": intervals.cluster_trial,
    "a group in 5 strata": intervals.group_in_few_clusters,
    "survival, 20 treated": intervals.survival_with_a_rare_arm,
    "20 events": intervals.rare_outcome,
}
_survey_truth = cache(cohorts.mixed_truth)


def small(scenario, rng):
    spec, data, options, truth = SMALL[scenario](rng)
    for label, variance in (("default", "analytic"), ("plain sandwich", "sandwich")):
        table = fit(spec, data, rng, methods="CC", variance=variance, **options).tidy()
        yield estimates(table.tail(1).assign(method=label), truth)


def survey(_, rng):
    full = cohorts.mixed(copy.deepcopy(rng), survey=True, complete=True)
    data, design = cohorts.mixed(rng, survey=True), {"weights": "w", "cluster": "site"}
    result = fit(cohorts.MIXED, data, rng, methods=["FI", SMC, "DR"], **design)
    yield estimates(before_deletion(cohorts.MIXED, full, rng, **design), _survey_truth())
    yield estimates(result.tidy(), _survey_truth())


SECTIONS = [
    Section(
        "small",
        "Small samples",
        """Nothing is missing and the formulas are right, so only the standard errors are on trial.
        The plain sandwich is `variance="sandwich"`. The scenarios are a trial of 10 clusters of 5
        to 30 rows, 4 of them treated; a subgroup that lies in 10 of a survey's 50 clusters, and in
        5 of its 25 strata; a time to an event in 120 rows, about 20 of them treated; and about 20
        events in 300 rows.""",
        small,
        list(SMALL),
        runs=500,
    ),
    Section(
        "survey",
        "A survey",
        """About 1,000 rows in 150 clusters are sampled on the treatment and the outcome, and have
        sampling weights. Two continuous confounders, a binary one, one of three levels and the
        binary outcome are each about 12% missing at random. The effect is a risk difference.""",
        survey,
        runs=500,
    ),
]
