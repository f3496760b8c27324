"""A question in words, for titles, tables, plots and the methods paragraph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cmformula.support.errors import series


class Further(NamedTuple):
    """A line of the heading beyond the specification's own. If we supplied its formula,
    `assumed_for` names what that describes."""

    fact: tuple[str, str]
    assumed_for: str = ""

    @classmethod
    def of(cls, role: str, formula: object, assumed_for: str) -> Further:
        return cls((role, f"{formula}  [assumed]" if assumed_for else str(formula)), assumed_for)


@dataclass(frozen=True)
class Reading:
    """What a table of the outcome model shows: each number is a `noun`, which `detail` qualifies.

    A `ratio` is an exponentiated coefficient. A `marginal` number is no coefficient, but the mean,
    rate or share that a formula without terms stands for.
    """

    noun: str
    detail: str = ""
    ratio: bool = False
    marginal: bool = False

    @property
    def header(self) -> str:
        return capitalised(self.noun)

    @property
    def phrase(self) -> str:
        return f"{self.noun} {self.detail}".strip()

    @property
    def axis(self) -> str:
        return capitalised(self.phrase)

    @property
    def plural(self) -> str:
        head, of, rest = self.noun.partition(" of ")
        return f"{head}s{of}{rest} {self.detail}".strip()

    @property
    def null(self) -> float:
        return 1.0 if self.ratio else 0.0


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


@dataclass(frozen=True)
class Wording:
    """`coefficient` and `coefficient_header` name the outcome model's coefficients. Without a
    treatment, `regression` is the title. The rest is for an effect, and `estimand` is None if none
    was asked for.

    `scale_words` name the effect, `effect_header` heads its column, and `mean_words` name an arm's
    mean. `focal` is the arm whose rows are the population. `until` goes before the `times`.
    The arms of a `dose` are a `shift` of it, or some doses. An effect is split by any
    `mediators`, and `held` says where the controlled direct effect fixes them.
    """

    outcome: str
    coefficient: str = "coefficient"
    coefficient_header: str = "Estimate"
    regression: str = ""
    treatment: str = ""
    others: Sequence[str] = ()
    reference: str = ""
    estimand: str | None = None
    scale: str = "difference"
    scale_words: str = ""
    effect_header: str = "Difference"
    mean_words: str = "Mean"
    focal: str | None = None
    by: str | None = None
    times: Sequence[float] = ()
    until: str = "by"
    dose: bool = False
    shift: float | None = None
    mediators: Sequence[str] = ()
    held: str = ""

    @property
    def several_arms(self) -> bool:
        return len(self.others) > 1

    @property
    def arms(self) -> str:
        return f"{', '.join(self.others)} vs {self.reference}"

    @property
    def when(self) -> str:
        if not self.times:
            return ""
        ends = [f"{time:g}" for time in self.times]
        times = series(ends) if len(ends) <= 6 else f"{ends[0]} to {ends[-1]}"
        return f" {self.until} {'times' if len(ends) > 1 else 'time'} {times}"

    @property
    def coefficient_headers(self) -> tuple[str, str]:
        return self.coefficient_header, "Std. Error"

    @property
    def measure(self) -> str:
        if self.dose:
            return f"{self.scale_words}{self.when}"
        among = f" among {self.focal}" if self.focal and self.several_arms else ""
        return f"{self.estimand}{among}, {self.scale_words}{self.when}"

    @property
    def headers(self) -> tuple[str, str]:
        """Of an effect and of its standard error. A difference needs no name under its title."""
        if self.scale != "difference":
            return self.effect_header, "SE of log"
        return "Estimate" if self.estimand else self.effect_header, "Std. Error"

    @property
    def title(self) -> str:
        if not self.treatment:
            return self.regression
        by = f", by {self.by}" if self.by else ""
        measure = f": {self.measure}" if self.estimand else ""
        through = f", through {series(self.mediators)}" if self.mediators and self.estimand else ""
        return f"Effect of {self.cause} on {self.outcome}{through}{by}{measure}"

    @property
    def cause(self) -> str:
        if not self.dose:
            return f"{self.treatment} ({self.arms})"
        if not self.estimand:
            return f"the dose {self.treatment}"
        if self.shift is None:
            return f"the dose {self.treatment} ({self.arms})"
        verb = "raising" if self.shift > 0 else "lowering"
        return f"{verb} {self.treatment} by {abs(self.shift):.10g}"
