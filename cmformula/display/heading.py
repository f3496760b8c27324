"""What a summary says before its table: the wording, the rows and the source of the errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cmformula.support.errors import counted, listing

Fact = tuple[str, str]
_MOST_GAPS = 3  # variables that the short summary names


@dataclass(frozen=True)
class DoseSpread:
    """The observed doses: the least, the three quartiles and the greatest."""

    name: str
    quartiles: Sequence[float]

    @property
    def words(self) -> str:
        least, lower, median, upper, most = map(dose_text, self.quartiles)
        return f"median {median}, quartiles {lower} and {upper}, range {least} to {most}"


def dose_text(dose: float, digits: int = 4) -> str:
    """To so many digits, or with all of its whole part."""
    return f"{dose:z,.0f}" if abs(dose) >= 10 ** (digits - 1) else f"{dose:z.{digits}g}"


@dataclass(frozen=True)
class RowCounts:
    """Of rows: by arm and by group where those are known, and by variable where it is missing.
    A `dose` has no arms."""

    rows: int
    complete: int
    arms: Mapping[str, int]
    groups: Mapping[str, int]
    gaps: Mapping[str, int]
    dose: DoseSpread | None = None

    def facts(self, full: bool) -> list[Fact]:
        arms = _each(self.arms)
        if len(self.arms) == 2:
            arms = f"{self.arms['treated']:,} treated, {counted(self.arms['control'], 'control')}"
        gaps = list(self.gaps.items())
        if not full and len(gaps) > _MOST_GAPS:
            gaps.sort(key=lambda pair: -pair[1])
        each = [f"{name} {n:,} ({n / self.rows:.1%})" for name, n in gaps]
        missing = listing(each, len(each) if full else _MOST_GAPS)
        facts = [("Rows", f"{self.rows:,}{arms and f' ({arms})'}; {self.complete:,} complete")]
        if self.dose:
            facts.append(("Dose", f"{self.dose.name}: {self.dose.words}"))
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
