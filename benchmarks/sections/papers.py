"""The papers' simulations"""

from functools import cache, partial

import cmformula as cm
from cmformula.simulation import designs, published
from sections.section import SMC, Section, coefficients, estimates, event, fit


def corder_yang(_, rng):

    incomplete, complete = designs.corder_yang()
    sample = int(rng.integers(2**31))
    (data, own), (full, _) = incomplete.draw(sample, 0), complete.draw(sample, 0)
    result = fit(incomplete.spec, data, rng, methods=["FI", SMC, "MI1", "MI2", "DR", "CC"])
    for table in (result.tidy(), fit(complete.spec, full, rng, **complete.options).tidy()):
        yield estimates(table, 1.85, "the population's effect")
        yield estimates(table, own, "the sample's effect")
    gap = result.compare().set_index("method").loc["DR"]
    yield event("`compare()` finds a difference from FI at 5%", gap["p_value"] < 0.05, "DR")


@cache
def _cases(design):
    return {case.scenario: case for case in design()}


def seaman_white(scenario, rng):
    case = _cases(designs.seaman_white)[scenario]
    yield estimates(fit(case.spec, case.generate(rng), rng, **case.options).tidy(), case.truth)


def evans(scenario, rng):
    case = _cases(designs.evans)[scenario]
    options = {**case.options, "methods": ["DR", "IPCW"]}
    yield estimates(fit(case.spec, case.generate(rng), rng, **options).tidy(), case.truth)


def kamat_reiter(_, rng):
    (case,) = designs.kamat_reiter()
    methods = ["Mean-R", "Mean-NRY", "Reg-NRY", "CC"]
    methods = [cm.TrialMI(kind, "ICIN") for kind in ("R", "RY", "NRY")] + methods
    result = fit(case.spec, case.generate(rng), rng, **{**case.options, "methods": methods})
    yield coefficients(result.tidy(), case.truth)


def williamson(methods, scenario, rng):
    case = _cases(designs.williamson)[scenario]
    estimators = ["AIPW"] if methods == ["DML"] else ["gformula", "AIPW"]
    result = fit(case.spec, case.generate(rng), rng, methods=methods, estimators=estimators)
    yield estimates(result.tidy(), case.truth)


def figures(name, scenario, quantity, method, estimator):
    """What the paper gives for a row of a section."""
    settings = {
        "corder-yang": {"n": 1000},
        "seaman-white": {"n": 500},
        "williamson": {"n": 10_000},
        "kamat-reiter": {"n": 1000, "scenario": 1, "restriction": "ICIN", "association": "high"},
    }
    design = name.removesuffix("-dml")
    if design not in settings or quantity == "the population's effect":
        return {}
    last = quantity.removeprefix("coefficient of ") if estimator == "regression" else estimator
    return published.figures(design, settings[design]).get((scenario, method, last), {})


SECTIONS = [
    Section(
        "corder-yang",
        "Corder and Yang",
        """The design of Corder and Yang (2020), Tables 2 and 3, with a third of one confounder
        missing and every formula right. The paper gives no sample size, and 1,000 rows match its
        figures for the full data. It takes errors against each sample's own mean effect, so both
        truths are shown. Its intervals are a jackknife's. Here MI1 and MI2 have their default of
        50 imputations.""",
        corder_yang,
        runs=400,
    ),
    Section(
        "seaman-white",
        "Seaman and White",
        """Three of the eight rows of Seaman and White (2014), Table 1, with 500 rows. gA, gY and g2
        are the log odds ratios of being missing for the treatment, the outcome and the incomplete
        confounder itself, so the last scenario is not at random. Imp is improper and Pro is proper
        multiple imputation, R adds the pattern to the propensity score, and the number counts the
        imputations.""",
        seaman_white,
        ["gA=1 gY=1 g2=0", "gA=1 gY=0 g2=0", "gA=1 gY=1 g2=2"],
    ),
    Section(
        "evans",
        "Evans, Fulcher and Tchetgen Tchetgen",
        """The design has the shape of Evans, Fulcher and Tchetgen Tchetgen (2020) and our own
        parameters, so there are no published figures. It has 2,000 rows, and the effect on the
        treated is 1. The wrong models are that for being complete (pi), the treatment's (e), or
        both the outcome's and the confounder's (t). DR should be right in the first five
        scenarios, and IPCW where neither pi nor e is wrong.""",
        evans,
        list(_cases(designs.evans)),
    ),
    Section(
        "kamat-reiter",
        "Kamat and Reiter",
        """Scenario 1 of Kamat and Reiter (2020), with a high association: a trial of 1,000 rows
        whose two binary covariates are missing not at random. T is the treatment, and X2:T its
        interaction with a covariate. The paper gives the size of each bias, and not its sign.
        Multiple imputation has 100 imputations here.""",
        kamat_reiter,
    ),
    Section(
        "williamson",
        "Williamson et al.",
        """Two of the four scenarios of Williamson et al. (2024), with 10,000 rows and a risk
        difference. Two confounders are missing together in about 40% of the rows. The outcome and
        the missingness follow main effects ("simple"), or have steps and interactions ("complex").
        The formulas have main effects only. The paper's raking is our Raking with the
        g-formula.""",
        partial(williamson, ["FI", "Raking", "IPCW"]),
        ["simple outcome, simple missingness", "complex outcome, complex missingness"],
    ),
    Section(
        "williamson-dml",
        "Williamson et al., by DML",
        """The design is the harder of the two above. The published figures are those of the paper's
        targeted maximum likelihood estimator, which also learns every model.""",
        partial(williamson, ["DML"]),
        ["complex outcome, complex missingness"],
    ),
]
