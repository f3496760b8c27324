"""The conductor: the outline of an analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from cmformula.estimation.options import Options, flag, target_of, variance_of
from cmformula.estimation.running import checked, run_methods
from cmformula.inference.resampling import Bootstrap, Jackknife
from cmformula.methods.machinery.plan import Method
from cmformula.methods.registry import chosen_methods
from cmformula.preparation import prepared
from cmformula.results.fit import Fit
from cmformula.results.notes import shown_notes
from cmformula.results.record import Record
from cmformula.shards.analysis import InShards, aligned_mask, large_frame
from cmformula.shards.results.fit import ShardedFit
from cmformula.shards.results.record import ShardedRecord
from cmformula.spec.spec import Spec
from cmformula.study.clusters import cluster_of
from cmformula.study.roles import Roles, kept_of
from cmformula.support import validation
from cmformula.support.errors import SpecError, warn_of
from cmformula.support.parallel import one_thread

_METHODS, _ESTIMATORS = ("FI", "MI1", "MI2", "CC", "DR"), ("IPW", "AIPW")
_WITHOUT_MI2, _IN_CLUSTERS = ("FI", "MI1", "CC", "DR"), ("SMC", "MI1", "CC")


def fit(
    spec: Spec,
    data: Any,
    *,
    methods: str | Method | Sequence[str | Method] = _METHODS,
    estimators: str | Sequence[str] = _ESTIMATORS,
    estimand: str = "ATE",
    scale: str = "difference",
    variance: str | Jackknife | Bootstrap = "analytic",
    level: float = 0.95,
    treated: Any = None,
    weights: str | None = None,
    cluster: str | None = None,
    trim: float | tuple[float, float] | None = None,
    on_incompatible: str = "error",
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    choose_families: bool = True,
    reference: Any = None,
    by: str | None = None,
    strata: str | None = None,
    per: float | None = None,
    times: float | Sequence[float] | None = None,
    measure: str | None = None,
    event: Any = None,
    subset: Any = None,
    frequency: str | None = None,
    penalise_treatment: bool = True,
    shift: float | None = None,
    at: Sequence[float] | None = None,
    hold: Mapping[str, Any] | None = None,
    shard_rows: int | None = None,
) -> Fit:
    """Estimate the treatment effect, or a regression, by several methods side by side.

    Parameters
    ----------
    spec : Spec
        The formulas. Without a treatment, the outcome formula's coefficients are estimated.
    data : DataFrame
        A pandas, polars, pyarrow or Dask frame. It is never changed. A large Dask frame is
        analysed in random shards, on the current Dask scheduler.
    methods : str, method or list of them
        Names, or objects with settings such as ``FI(draws=200)`` and ``MI(m=20)``. Without a
        treatment, or with mediators, the default leaves out MI2, and DR too for mediators with a
        time to an event. With a random intercept it is SMC, MI1 and CC.
    estimators : str or list of str
        Any of "IPW", "Hajek", "AIPW", "gformula", "TMLE" and "regression". DR and DML report AIPW,
        and TMLE if it is asked for. Without a treatment there is only "regression". With delayed
        entry, gformula takes AIPW's place in the default. With mediators the default is gformula
        and AIPW, or for a time to an event gformula alone. The short summary shows IPW only if it
        is named here.
    estimand : {"ATE", "ATT", "ATC", "ATO"}
        The population: everyone, the treated, the controls, or those who could be in any arm.
    scale : {"difference", "ratio", "odds_ratio"}
        How the arms' mean outcomes are compared.
    variance : {"analytic", "sandwich", "jackknife", "bootstrap"}, Jackknife or Bootstrap
        Where the standard errors come from. "analytic" is the sandwich corrected for small samples,
        by leverage-adjusted residuals and Satterthwaite's degrees of freedom. "sandwich" is the
        uncorrected one.
    level : float
        The confidence level.
    treated : optional
        The treated one of two arms; by default the second in R's order. Of several, the arm whose
        rows are the population of the ATT.
    weights, cluster : str, optional
        The columns of sampling weights and of clusters. For counts, use `frequency`. `(1 | g)` in
        the outcome formula implies ``cluster="g"``.
    trim : float or pair of float, optional
        Bounds to which the propensity score is clipped.
    on_incompatible : {"error", "warn"}
        What to do if no joint distribution lets all the formulas hold.
    seed : int, optional
        Drawn and printed if not given.
    n_jobs : int
        Worker processes for resampling, for DML's learners, and on large data for the imputations,
        which they analyse while the other methods run. Results do not depend on it.
    progress : bool, optional
        Show progress bars; by default only for long work in a terminal or notebook.
    choose_families : bool
        Choose each undeclared family from the data. If False, such numbers are modelled as normal.
    reference : optional
        The arm that the others are compared with; by default the first in R's order.
    by : str, optional
        A column within whose levels the effects are also wanted. It may be incomplete.
    strata : str, optional
        The column of survey strata. Clusters are nested in them, so their labels may repeat.
    per : float, optional
        For a count with an offset, report rates for this much exposure instead of mean counts.
    times : float or list of float, optional
        For a time to an event, when to compare the arms. The default is printed.
    measure : {"risk", "rmst", "hazard"}, optional
        For a time to an event: the chance of it by that time, which is the default; the restricted
        mean survival time; or the marginal hazard, which is always compared by ratio.
    event : optional
        Among competing events, the level of the status whose risk is wanted.
    subset : str or array of bool, optional
        The rows to analyse: an expression such as "age >= 18", a column, or a mask. Rows where it
        is missing are left out, with a note. A survey keeps the clusters and strata of all rows.
    frequency : str, optional
        A column of whole numbers. Each row stands for that many, as if it were repeated.
    penalise_treatment : bool
        If an arm has under five rows for each term of the treatment formula, give that model a
        weak penalty. If False, it is penalised only if the fit would otherwise be infinite.
    shift : float, optional
        For a dose, compare everyone's dose raised by this much with the doses as they were. The
        default is 1.
    at : list of float, optional
        For a dose, in place of a shift: compare everyone at each of these doses with everyone at
        `reference`, or at the first.
    hold : dict, optional
        With mediators, a value for each, as in ``{"M": 0}``. It adds the controlled direct effect.
    shard_rows : int, optional
        About the most rows in a shard; by default a million. Shards that prove too small are
        enlarged, up to four times this. If it is given, a pandas frame is split too.

    Returns
    -------
    Fit
        The estimates, with their diagnostics. If a method cannot be fitted, it says why.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(500, seed=1)
    >>> spec = cm.Spec("A ~ X1 + X2 + X3", "Y ~ (X1 + X2 + X3) * A", "X2 ~ X1 + X3")
    >>> fit = cm.fit(spec, data, methods=["FI", "CC"], estimators="AIPW")
    >>> fit.tidy()[["method", "contrast", "estimate"]].round(1)
      method contrast  estimate
    0     FI   1 vs 0       1.9
    1     CC   1 vs 0       1.9
    """
    if not isinstance(spec, Spec):
        raise SpecError("fit takes a Spec and then the data: fit(Spec(treatment, outcome), data).")
    if methods is _METHODS:
        methods = default_methods(spec)
    if estimators is _ESTIMATORS and spec.treatment is None:
        estimators = "regression"
    cluster = cluster_of(spec._written.outcome, cluster)
    scheme, corrected = variance_of(variance)
    options = Options(
        chosen_methods(methods),
        target_of(estimators, estimand, scale, trim, per, measure, times, shift, at, hold),
        Roles(treated, reference, by, weights, cluster, strata, event, kept_of(subset), frequency),
        scheme,
        validation.confidence_level(level),
        validation.choice("on_incompatible", on_incompatible, ("error", "warn")),
        validation.seed_or_new(seed),
        flag("choose_families", choose_families),
        corrected,
        flag("penalise_treatment", penalise_treatment),
        named_estimators=estimators is not _ESTIMATORS,
    )
    n_jobs, large = validation.jobs(n_jobs), large_frame(data, shard_rows, options.roles)
    with one_thread():
        if large is None:
            record = _analyse(spec, data, subset, options, n_jobs, progress)
        else:
            mask = aligned_mask(subset, data)
            labels = None if large is data else data.index
            shards = InShards(spec, options, shard_rows, n_jobs, progress)
            record = shards.record(large, mask, labels)
    warn_of(shown_notes(record))
    return ShardedFit(record) if isinstance(record, ShardedRecord) else Fit(record)


def default_methods(spec: Spec) -> tuple[str, ...]:
    if spec._written.outcome.grouping is not None:
        return _IN_CLUSTERS
    if spec.mediators and spec._written.surv is not None:
        return ("FI", "MI1", "CC")
    return _WITHOUT_MI2 if spec.treatment is None or spec.mediators else _METHODS


def _analyse(
    spec: Spec, data: Any, subset: Any, options: Options, n_jobs: int, progress: bool | None
) -> Record:
    study = prepared(
        spec, data, subset, options.target, options.seed, options.roles, options.choose_families
    )
    report = checked(study.structure, options.on_incompatible)
    estimations, failures = run_methods(study, options, n_jobs, progress)
    return Record(spec, report, study, options, estimations, failures)
