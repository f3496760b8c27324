"""Several arms, ordered outcomes and doses"""

from functools import cache

import arms
import doses
import levels

import cmformula as cm
from sections.section import SMC, Section, estimates, event, fit, held

_level_truths, _shifted_truth = cache(levels.truths), cache(doses.shifted_truth)


def several_arms(_, rng):
    options = {"methods": ["FI", SMC, "DR", "CC"], "by": "G"}
    table = fit(arms.SPEC, arms.cohort(rng), rng, **options).tidy()
    groups = table["group"].map({"All": "overall", "0": "G = 0", "1": "G = 1"})
    truths = list(map(arms.truth, table["contrast"], table["group"]))
    yield estimates(table, truths, table["contrast"] + ", " + groups)
    tests = fit(arms.SPEC, arms.cohort(rng, modified=False), rng, **options).heterogeneity()
    for row in tests.itertuples():
        yield event("`heterogeneity()` rejects a true null at 5%", row.p_value < 0.05, row.method)


def ordered(_, rng):
    data, truths = levels.cohort(rng), _level_truths()

    def table(left, methods, **options):
        spec = cm.Spec("A ~ C + X", f"{left}(Y) ~ A + C + X", "X ~ C")
        return fit(spec, data, rng, methods=methods, **options).tidy()

    net = table("ordered", ["FI", SMC, "DR", "CC"])
    yield estimates(net, truths["net chance"], "net chance of a higher level")
    each = table("factor", ["FI", "DR"])
    true = truths["each level"][each["level"].astype(int) - 1]
    yield estimates(each, true, "chance of level " + each["level"])


def dose(scenario, rng):
    draw, at = doses.DOSES[scenario]
    data, spec = doses.cohort(rng, draw, 500), cm.Spec(*doses.RIGHT, "X ~ C")
    options = {"methods": ["FI", "DR"], "estimators": ["gformula", "Hajek", "AIPW"]}
    shifted = fit(spec, data, rng, **options)
    yield estimates(shifted.tidy(), _shifted_truth(draw), "one more unit")
    ends = fit(spec, data, rng, at=at, **options).tidy()
    yield estimates(ends, doses.curve(at[1]) - doses.curve(at[0]), "high against low")
    for estimator in ("gformula", "AIPW"):
        curve = shifted.curves(estimator=estimator).query("method == 'FI'")
        yield from held(curve, doses.curve(curve["dose"]), "FI", estimator)


SECTIONS = [
    Section(
        "arms",
        "Three arms and an incomplete group",
        """There are 1,500 rows in the arms a, b and c. The binary G modifies the effects, and is
        missing in about 30% of the rows, depending on the arm, the outcome and a covariate. The
        test of heterogeneity is made in a second sample, in which G modifies nothing.""",
        several_arms,
    ),
    Section(
        "levels",
        "An ordered outcome",
        """The outcome has four ordered levels in 400 rows. A confounder is missing at random,
        depending on the treatment, the outcome and a covariate. Each level's chance is from
        `factor(Y) ~`, whose multinomial model is not the true one.""",
        ordered,
    ),
    Section(
        "doses",
        "A dose",
        """The effect of the dose is quadratic, and the formulas are right. A confounder is missing
        at random in about 30% of 500 rows. The quantities are the effect of one more unit for
        everyone, and that of a high dose for everyone against a low one.""",
        dose,
        list(doses.DOSES),
    ),
]
