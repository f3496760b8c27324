"""What the check returns."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any, Literal

Verdict = Literal["independent", "compatible", "nested", "undecided", "incompatible"]
_WIDTH = 100


@dataclass(frozen=True, repr=False)
class Finding:
    """One disagreement between two models.

    models: each is "treatment", "outcome" or a confounder's name. `terms` belong to the first.
    odds_ratio: the pair of variables whose association both describe, such as "A-L".
    edit: the arguments with which `spec.update(**finding.edit)` applies `fix`.
    """

    verdict: Verdict
    models: tuple[str, str]
    odds_ratio: str
    terms: tuple[str, ...]
    message: str
    fix: str
    edit: dict[str, Any]

    def __repr__(self) -> str:
        return f"{_wrapped(self.message, '- ')}\n{_wrapped(self.fix, '  Fix: ')}"


@dataclass(frozen=True, repr=False)
class CheckReport:
    """Whether one joint law lets every formula hold, with its terms free to be non-zero.

    explanation: the verdict's reason, in one clause.
    requirements: for each method, the models that must be right for it to be consistent.
    notes: remarks. One that concerns a single method starts with that method's name.
    """

    verdict: Verdict
    explanation: str
    findings: tuple[Finding, ...]
    requirements: dict[str, str]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        needs = [_wrapped(text, f"  {name:<6}") for name, text in self.requirements.items()]
        sections = [
            [_wrapped(f"{self.verdict} ({self.explanation})", "Specification: ")],
            [str(finding) for finding in self.findings],
            [_wrapped(note, "Note: ") for note in self.notes],
            ["What each method needs, with values missing at random:", *needs],
        ]
        return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _wrapped(text: str, lead: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
