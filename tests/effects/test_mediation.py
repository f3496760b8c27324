"""Direct and indirect effects against closed forms, enumeration and numerical derivatives."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from mediated import LINEAR, cohort, effects
from pytest import approx
from scipy import stats
from scipy.special import expit, logit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import cmformula as cm

GRID = np.linspace(-8, 8, 161)


def fitted(outcome, mediators, data, family=None, treatment="A ~ x + z", **options):
    spec = cm.Spec(treatment, outcome, mediators=mediators, family=family)
    return cm.fit(spec, data, **{"methods": "FI", "variance": "sandwich", "seed": 1, **options})


def split(mean, link=lambda value: value):
    """`mean(a, b)` is the mean outcome in arm a with the mediators as under b."""
    none, crossed, both = (link(mean(a, b)) for a, b in ((0, 0), (1, 0), (1, 1)))
    return {"total": both - none, "direct": crossed - none, "indirect": both - crossed}


def agrees(found, wanted, tolerance=1e-7):
    return {name: found[name] for name in wanted} == approx(wanted, abs=tolerance)


@pytest.mark.parametrize("name", ["M", "cost", "grade"])
def test_linear_models_give_the_product_of_coefficients_whatever_the_mediators_shape(name):
    data = cohort()
    m, y = (smf.ols(f, data).fit().params for f in (f"{name} ~ A + x", f"Y ~ A + {name} + x"))
    found = effects(fitted(f"Y ~ A + {name} + x", f"{name} ~ A + x", data))
    indirect, total = m["A"] * y[name], smf.ols("Y ~ A + x", data).fit().params["A"]
    wanted = {"total": total, "direct": y["A"], "indirect": indirect}
    assert found == approx(wanted | {"proportion": indirect / total})


@pytest.mark.parametrize("estimand", ["ATE", "ATT"])
def test_an_interaction_gives_the_closed_forms(estimand):
    data = cohort()
    m, y = (
        smf.wls(f, data, weights=data["w"]).fit() for f in ("M ~ A + x + z", "Y ~ A * M + x + z")
    )
    among = data["w"] * (data["A"] if estimand == "ATT" else 1)
    untreated, b = np.average(m.predict(data.assign(A=0)), weights=among), y.params
    wanted = {
        "direct": b["A"] + b["A:M"] * untreated,
        "indirect": (b["M"] + b["A:M"]) * m.params["A"],
        "controlled": b["A"] + b["A:M"] * 1.5,
    }
    fit = cm.fit(LINEAR, data, methods="FI", weights="w", estimand=estimand, hold={"M": 1.5})
    assert agrees(effects(fit), wanted)


def test_mediators_in_series_give_the_sum_over_paths():
    data, formulas = cohort(), ["M ~ A + x", "N ~ A + M + x", "Y ~ A + M + N + x"]
    m, n, y = (smf.ols(formula, data).fit().params for formula in formulas)
    indirect = m["A"] * y["M"] + (n["A"] + m["A"] * n["M"]) * y["N"]
    found = effects(fitted(formulas[2], formulas[1::-1], data))
    assert agrees(found, {"direct": y["A"], "indirect": indirect})


def test_many_linear_mediators_are_exact_on_scattered_points():
    data, rng, names = cohort(), np.random.default_rng(0), [f"m{j}" for j in range(9)]
    data = data.assign(**{name: 0.3 * data["M"] + rng.normal(size=300) for name in names})
    outcome = f"Y ~ A + x + {' + '.join(names)}"
    fit = fitted(outcome, [f"{name} ~ A + x" for name in names], data, estimators="gformula")
    total, direct = (smf.ols(f, data).fit().params["A"] for f in ("Y ~ A + x", outcome))
    assert agrees(effects(fit), {"direct": direct, "indirect": total - direct})


@pytest.mark.parametrize(
    ("scale", "link"), [("difference", float), ("ratio", np.log), ("odds_ratio", logit)]
)
def test_binary_variables_equal_enumeration(scale, link):
    data = cohort(1500).assign(other=lambda d: 1 * (d["N"] > 0.3))
    risks = data.groupby(["g", "A", "yes", "other"])["ill"].mean()
    shares = data.groupby(["g", "A"])[["yes", "other"]].value_counts(normalize=True)
    groups = data["g"].value_counts(normalize=True)

    def mean(a, b):
        cells = product((0, 1), repeat=3)
        return sum(groups[g] * shares[g, b, m, k] * risks[g, a, m, k] for g, m, k in cells)

    held = [link(sum(groups[g] * risks[g, a, 1, 0] for g in (0, 1))) for a in (0, 1)]
    wanted = split(mean, link) | {"controlled": held[1] - held[0]}
    wanted = wanted if scale == "difference" else {k: np.exp(v) for k, v in wanted.items()}
    wanted["proportion"] = split(mean)["indirect"] / split(mean)["total"]
    mediators, hold = ["yes ~ A * g", "other ~ A * g * yes"], {"yes": 1, "other": 0}
    fit = fitted(
        "ill ~ A * g * yes * other", mediators, data, None, "A ~ g", scale=scale, hold=hold
    )
    assert effects(fit) == approx(wanted, abs=1e-6)
    assert effects(fit, "AIPW") == approx(wanted, abs=1e-6)
    assert fit.means()["estimate"].tolist() == approx([mean(0, 0), mean(1, 1)] * 2)


def distribution(kind, data):
    """By statsmodels: for an arm, the mediator's values and their chances, (values, rows)."""
    if kind == "ordinal":
        fit = OrderedModel(data["grade"], data[["A", "x"]]).fit(method="newton", disp=0)
        return lambda b: (np.arange(4)[:, None], fit.predict(data[["A", "x"]].assign(A=b)).T)
    if kind == "categorical":
        fit = smf.mnlogit("grade ~ A + x", data).fit(disp=0)
        return lambda b: (np.arange(4)[:, None], fit.predict(data.assign(A=b)).T)
    if kind == "poisson":
        fit, counts = smf.poisson("visits ~ A + x", data).fit(disp=0), np.arange(40)[:, None]
        return lambda b: (counts, stats.poisson.pmf(counts, fit.predict(data.assign(A=b))))
    fit = smf.ols("M ~ A + x", data).fit()
    errors, chances = np.sqrt(fit.ssr / len(data)) * GRID[:, None], stats.norm.pdf(GRID) / 10

    def normal(b):
        values = fit.predict(data.assign(A=b)).to_numpy() + errors
        return np.exp(0.6 * values) if kind == "log" else values, chances[:, None]

    return normal


@pytest.mark.parametrize(
    ("kind", "name", "left"),
    [
        ("gaussian", "M", "M"),
        ("log", "cost", "log(cost)"),
        ("poisson", "visits", "visits"),
        ("ordinal", "grade", "ordered(grade)"),
        ("categorical", "grade", "factor(grade)"),
    ],
)
def test_a_logistic_outcome_is_integrated_over_each_family(kind, name, left):
    data = cohort()
    b = smf.logit(f"ill ~ A * {name} + x", data).fit(disp=0).params.to_numpy()
    mediator = distribution(kind, data)

    def mean(a, source):
        values, chances = map(np.asarray, mediator(source))
        risks = expit(b[0] + b[1] * a + (b[2] + b[3] * a) * values + b[4] * data["x"].to_numpy())
        return (risks * chances).sum(axis=0).mean()

    family = {name: kind} if kind in ("poisson", "gaussian") else None
    fit = fitted(f"ill ~ A * {name} + x", f"{left} ~ A + x", data, family, choose_families=False)
    assert agrees(effects(fit), split(mean), 2e-5)


def test_a_step_in_the_mediator_is_integrated_closely():
    data = cohort()
    m, y = (smf.ols(f, data).fit() for f in ("M ~ A + x", "Y ~ A + I(M > 0.3) + x"))
    low, high = (
        stats.norm.sf(0.3, m.predict(data.assign(A=a)), np.sqrt(m.ssr / 300)).mean() for a in (0, 1)
    )
    found = effects(fitted("Y ~ A + I(M > 0.3) + x", "M ~ A + x", data, {"M": "gaussian"}))
    assert found["indirect"] == approx((high - low) * y.params.iloc[1], abs=1e-3)


def test_a_skewed_mediator_gets_a_family_that_fits_if_the_outcome_bends():
    data = cohort(3000).assign(cost=lambda d: np.exp(d["M"]))
    right, chosen = (
        effects(fitted("Y ~ A + log(cost) + x + z", f"{left} ~ A + x + z", data))["indirect"]
        for left in ("log(cost)", "cost")
    )
    assert chosen == approx(right, abs=0.01)
    with pytest.raises(cm.SpecError, match=r"log\(cost\) has no value at cost = -"):
        fitted("Y ~ A + log(cost)", "cost ~ A", data, {"cost": "gaussian"})


def test_rates_with_an_exposure_have_their_closed_form():
    data = cohort()
    y = smf.poisson("falls ~ A + M + x", data, exposure=data["years"]).fit(disp=0).params
    m = smf.ols("M ~ A + x", data).fit().params
    families = {"falls": "poisson", "M": "gaussian"}
    fit = fitted(
        "falls ~ A + M + x + offset(log(years))", "M ~ A + x", data, families, scale="ratio"
    )
    assert agrees(effects(fit), {"direct": np.exp(y["A"]), "indirect": np.exp(m["A"] * y["M"])})


def test_risks_are_the_cox_models_averaged_over_the_mediator():
    data = cohort()
    b = sm.PHReg(data["time"], data[["A", "M", "x"]], data["status"]).fit().params
    hazards, mediator = np.exp(data[["A", "M", "x"]] @ b), distribution("gaussian", data)
    events = data["time"][(data["status"] == 1) & (data["time"] <= 0.8)]
    baseline = sum(1 / hazards[data["time"] >= time].sum() for time in events)

    def risks(a, values):
        return -np.expm1(-baseline * np.exp(b[0] * a + b[1] * values + b[2] * data["x"].to_numpy()))

    wanted = split(lambda a, s: (risks(a, mediator(s)[0]) * mediator(s)[1]).sum(axis=0).mean())
    wanted["controlled"] = (risks(1, 0.5) - risks(0, 0.5)).mean()
    fit = fitted("Surv(time, status) ~ A + M + x", "M ~ A + x", data, times=0.8, hold={"M": 0.5})
    assert agrees(effects(fit), wanted, 1e-5)


def population():
    """Every cell with its chance, and the true effects. Each model needs its terms in x:z."""
    cells = pd.DataFrame(product((0, 1), repeat=5), columns=["x", "z", "A", "M", "Y"])
    x, z = cells["x"], cells["z"]

    def chance(p, value):
        return np.where(value, p, 1 - p)

    def mediator(a):
        return chance(expit(-0.5 + a + 0.5 * x - 2 * x * z), cells["M"])

    def risk(a):
        return expit(-1 + 0.5 * a + (0.8 + 0.4 * a) * cells["M"] - z + 2.5 * x * z)

    weights = chance(expit(-0.3 + 0.5 * z + 1.5 * x * z), cells["A"]) * mediator(cells["A"])
    weights *= chance(risk(cells["A"]), cells["Y"])
    truth = split(lambda a, b: (mediator(b) * risk(a)).sum() / 16)
    truth["controlled"] = (risk(1) - risk(0))[cells["M"] == 1].mean()
    return cells.assign(w=weights), truth


@pytest.mark.parametrize("wrong", ["A", "M", "Y", "AM", "AY", "MY"])
def test_aipw_survives_any_one_wrong_model_and_not_two(wrong):
    cells, truth = population()
    a, m, y = ("x" if name in wrong else "x * z" for name in "AMY")
    data = pd.concat([cells] * 4, ignore_index=True)
    fit = fitted(
        f"Y ~ A * M + {y}", f"M ~ A + {m}", data, None, f"A ~ {a}", weights="w", hold={"M": 1}
    )
    assert agrees(effects(fit, "AIPW"), truth, 1e-6) == (len(wrong) == 1)
    assert agrees(effects(fit), truth, 1e-4) == (wrong == "A")


@pytest.mark.parametrize("wrong", ["missingness", "confounder and outcome"])
def test_dr_survives_on_either_route(wrong):
    cells, truth = population()
    seen = expit(0.3 + cells["Y"] - cells["x"] + 0.5 * cells["A"] - cells["M"])
    data = pd.concat(
        [cells.assign(w=cells["w"] * seen), cells.assign(w=cells["w"] * (1 - seen), z=None)] * 4,
        ignore_index=True,
    )
    outcome, missingness = ("x * z", "~ 1") if wrong == "missingness" else ("x", "~ Y + x + A + M")
    spec = cm.Spec(
        "A ~ x * z",
        f"Y ~ A * M + {outcome}",
        missingness=missingness,
        mediators="M ~ A + x * z",
    )
    fit = cm.fit(spec, data.astype(float), methods="DR", weights="w", hold={"M": 1})
    assert agrees(effects(fit, "AIPW"), truth, 1e-5)


CASES = {
    "all incomplete": ("Y ~ A * M + x + z", "M ~ A + x + z", None, "M z A Y", {"hold": {"M": 1}}),
    "DR": (
        "ill ~ A * yes + z",
        "yes ~ A + z",
        None,
        "yes z",
        {"methods": "DR", "hold": {"yes": 1}},
    ),
    "IPCW": ("Y ~ A * M + z", "M ~ A + z", None, "M", {"methods": "IPCW", "estimand": "ATT"}),
    "groups": ("ill ~ A * M + A * g", "M ~ A * g", None, "M", {"by": "g", "scale": "odds_ratio"}),
    "overlap": ("Y ~ A * M + N", ["M ~ A + x", "N ~ A * M"], None, "", {"estimand": "ATO"}),
    "ordinal": ("ill ~ A + grade", "ordered(grade) ~ A + x", None, "grade", {"trim": 0.3}),
    "categorical": ("Y ~ A * factor(grade)", "grade ~ A + x", None, "", {"hold": {"grade": 2}}),
    "mixture": ("ill ~ A + cost", "cost ~ A + x", {"cost": "mixture"}, "", {}),
    "gamma": ("ill ~ A + cost", "cost ~ A + x", {"cost": "gamma(log)"}, "", {}),
    "count": ("ill ~ A + visits", "visits ~ A + x", {"visits": "poisson"}, "visits", {}),
    "negbin": ("Y ~ A + falls", "falls ~ A + x", {"falls": "negbin"}, "", {"hold": {"falls": 1}}),
    "rates": (
        "falls ~ A + M + offset(log(years))",
        "M ~ A + x",
        {"falls": "poisson"},
        "",
        {"per": 10},
    ),
    "risks": ("Surv(time, status) ~ A * yes + z", "yes ~ A + z", None, "yes", {"hold": {"yes": 0}}),
    "rmst": ("Surv(time, status) ~ A + M", "M ~ A + x", None, "", {"measure": "rmst", "by": "g"}),
    "arms": (
        "Y ~ arm * M + x",
        "M ~ arm + x",
        None,
        "",
        {"treatment": "arm ~ x", "reference": "b"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_sandwich_is_the_derivative_in_the_rows_weights(case):
    """Of every quantity, with those behind the indirect effect's interval."""
    outcome, mediators, family, missing, options = CASES[case]
    fit = fitted(outcome, mediators, cohort(200, 2, missing.split()), family, **options)
    found = fit._record.first(None)[1]
    estimates = found.study.question.estimate(next(found.analyses()), found.target)
    moves = np.random.default_rng(0).uniform(-1, 1, 200)
    up, down = (found.refit(True, 1 + step * moves) for step in (0.02, -0.02))
    analytic = estimates.jacobian @ estimates.free.by_unit()
    errors = np.linalg.norm(analytic, axis=1)
    assert (errors > 0).sum() >= len(found.keys)
    gaps = ((up - down) / 0.04 - analytic @ moves)[errors > 0] / errors[errors > 0]
    assert abs(gaps).max() < 0.01


def test_the_errors_of_linear_models_are_those_of_stacked_least_squares():
    data = cohort()
    m, y = (smf.ols(f, data).fit() for f in ("M ~ A + x", "Y ~ A + M + x"))
    of_m, of_y = (np.linalg.pinv(f.model.exog) * f.resid.to_numpy() for f in (m, y))
    indirect = y.params["M"] * of_m[1] + m.params["A"] * of_y[2]
    influences = {"direct": of_y[1], "indirect": indirect, "total": of_y[1] + indirect}
    found = effects(fitted("Y ~ A + M + x", "M ~ A + x", data), column="std_error")
    assert agrees(found, {name: np.linalg.norm(each) for name, each in influences.items()})
