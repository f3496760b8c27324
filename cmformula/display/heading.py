"""What a summary says before its table: the question, the rows and the source of the errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cmformula.support.errors import counted, listing, series

Fact = tuple[str, str]
_MOST_GAPS = 3  # variables that the short summary names


@dataclass(frozen=True)
class Question:
    """`estimand` is None if only coefficients were asked for. `focal` is the arm whose rows are the
    population, `exposure` what a count's offset measures, and `per` the amount of it in a rate.
    A time to an event has a `quantity`, "risk", "rmst" or "hazard", its `times`, and perhaps
    `competing` events."""

    treatment: str
    others: Sequence[str]
    reference: str
    outcome: str
    binary: bool
    estimand: str | None
    scale: str
    focal: str | None = None
    exposure: str | None = None
    per: float | None = None
    by: str | None = None
    quantity: str | None = None
    times: Sequence[float] = ()
    competing: bool = False

    @property
    def several_arms(self) -> bool:
        return len(self.others) > 1

    @property
    def arms(self) -> str:
        return f"{', '.join(self.others)} vs {self.reference}"

    @property
    def scale_words(self) -> str:
        if self.quantity == "hazard":
            return "marginal hazard ratio"
        if self.quantity == "rmst":
            return f"{'ratio of' if self.scale == 'ratio' else 'difference in'} restricted means"
        if self.exposure and self.scale == "ratio":
            return "rate ratio"
        if self.exposure and self.per:
            return f"rate difference per {self.per:,g} of {self.exposure}"
        if self.exposure:
            return f"difference in mean counts at the same {self.exposure}"
        return {
            "difference": "risk difference" if self.binary else "difference in means",
            "ratio": "risk ratio" if self.binary else "ratio of means",
            "odds_ratio": "odds ratio",
        }[self.scale]

    @property
    def when(self) -> str:
        if not self.times:
            return ""
        ends = [f"{time:g}" for time in self.times]
        times = series(ends) if len(ends) <= 6 else f"{ends[0]} to {ends[-1]}"
        noun = "times" if len(ends) > 1 else "time"
        return f" {'by' if self.quantity == 'risk' else 'up to'} {noun} {times}"

    @property
    def mean_words(self) -> str:
        words = {"risk": "Risk", "rmst": "Restricted mean", "hazard": "Cumulative hazard"}
        return words.get(str(self.quantity), "Mean")

    @property
    def coefficient_headers(self) -> tuple[str, str]:
        cox = "Cause-specific log HR" if self.competing else "Log HR"
        return cox if self.quantity else "Estimate", "Std. Error"

    @property
    def measure(self) -> str:
        among = f" among {self.focal}" if self.focal and self.several_arms else ""
        return f"{self.estimand}{among}, {self.scale_words}{self.when}"

    @property
    def headers(self) -> tuple[str, str]:
        """Of an effect and of its standard error."""
        if self.scale == "difference":
            return "Estimate", "Std. Error"
        short = {"hazard": "Hazard ratio", "rmst": "Ratio"}.get(str(self.quantity))
        return short or self.scale_words.capitalize(), "SE of log"

    @property
    def title(self) -> str:
        by = f", by {self.by}" if self.by else ""
        measure = f": {self.measure}" if self.estimand else ""
        return f"Effect of {self.treatment} ({self.arms}) on {self.outcome}{by}{measure}"


@dataclass(frozen=True)
class RowCounts:
    """Of rows: by arm and by group where those are known, and by variable where it is missing."""

    rows: int
    complete: int
    arms: Mapping[str, int]
    groups: Mapping[str, int]
    gaps: Mapping[str, int]

    def facts(self, full: bool) -> list[Fact]:
        arms = _each(self.arms)
        if len(self.arms) == 2:
            arms = f"{self.arms['treated']:,} treated, {counted(self.arms['control'], 'control')}"
        gaps = list(self.gaps.items())
        if not full and len(gaps) > _MOST_GAPS:
            gaps.sort(key=lambda pair: -pair[1])
        each = [f"{name} {n:,} ({n / self.rows:.1%})" for name, n in gaps]
        missing = listing(each, len(each) if full else _MOST_GAPS)
        facts = [("Rows", f"{self.rows:,} ({arms}); {self.complete:,} complete")]
        if self.groups:
            facts.append(("Groups", _each(self.groups)))
        return [*facts, ("Missing", missing or "nothing")]


def _each(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{name}: {count:,}" for name, count in counts.items())


@dataclass(frozen=True)
class Variance:
    """`leave_out` is a jackknife's and `replicates` a bootstrap's. `pooled` are the methods that
    use Rubin's rules. `clusters` and `strata` each hold a column's name and a count in the whole
    design. `in_use` counts the sampling units of a subpopulation that lacks some, and `groups` the
    groups of clusters that a jackknife left out, if it joined any."""

    leave_out: int | None
    replicates: int | None
    pooled: Sequence[str]
    weights: str | None
    clusters: tuple[str, int] | None
    strata: tuple[str, int] | None
    df: float
    corrected: bool = False
    groups: int | None = None
    in_use: int | None = None
    subset: str | None = None
    frequency: str | None = None

    @property
    def resampled(self) -> bool:
        return bool(self.leave_out or self.replicates)

    def left_out(self, row: str) -> str:
        if self.groups:
            return f"one of {self.groups:,} random groups of clusters"
        return "one cluster" if self.clusters else counted(self.leave_out or 0, row)

    @property
    def words(self) -> str:
        if self.leave_out:
            parts = [f"jackknife, leaving out {self.left_out('row')} at a time"]
        elif self.replicates:
            parts = [f"bootstrap with {self.replicates:,} replicates"]
        else:
            rubin = f", with Rubin's rules for {listing(self.pooled)}" if self.pooled else ""
            kind = "small-sample" if self.corrected else "uncorrected"
            parts = [f"{kind} sandwich standard errors{rubin}"]
        if self.subset:
            parts.append(f"subset: {self.subset}")
        if self.frequency:
            parts.append(f"rows repeated by {self.frequency}")
        if self.weights:
            parts.append(f"weighted by {self.weights}")
        if self.clusters:
            some = f", {self.in_use:,} in the subpopulation" if self.in_use else ""
            parts.append(f"{self.clusters[1]:,} clusters of {self.clusters[0]}{some}")
        if self.strata:
            name, count = self.strata
            parts.append(f"{count:,} {'stratum' if count == 1 else 'strata'} of {name}")
            parts.append(f"{self.df:,.0f} design degrees of freedom")
        return "; ".join(parts)
