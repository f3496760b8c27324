"""What the check returns."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from cmformula.support.errors import Note

Verdict = Literal["independent", "compatible", "nested", "undecided", "incompatible"]
_WIDTH = 100


@dataclass(frozen=True, repr=False)
class Finding:
    """One disagreement between two models.

    Attributes
    ----------
    verdict : str
        "nested", "undecided" or "incompatible".
    models : tuple of str
        Each is "treatment", "outcome" or a confounder's name.
    odds_ratio : str
        The pair of variables whose association both describe, such as "A-L".
    terms : tuple of str
        The terms at fault, which belong to the first model.
    message, fix : str
        The disagreement and its remedy, in words.
    edit : dict
        The arguments with which ``spec.update(**finding.edit)`` applies `fix`.

    Examples
    --------
    >>> import cmformula as cm
    >>> spec = cm.Spec("A ~ L + I(L^2)", "Y ~ A + L", "L ~ A")
    >>> finding = spec.check().findings[0]
    >>> finding.terms
    ('I(L^2)',)
    >>> spec.update(**finding.edit).check().verdict
    'independent'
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
    """Whether one joint distribution lets every formula hold, with its terms free to be non-zero.

    Attributes
    ----------
    verdict : str
        "independent", "compatible", "nested", "undecided" or "incompatible".
    explanation : str
        The verdict's reason, in one clause.
    findings : tuple of Finding
        Each disagreement, with its remedy.
    requirements : dict
        For each method, the models that must be right for it to be consistent.
    notes : tuple of str
        Remarks. One that concerns a single method starts with that method's name.
    alarming : bool
        False if an undecided verdict is no cause for a warning.

    Examples
    --------
    >>> import cmformula as cm
    >>> cm.Spec("A ~ L", "Y ~ A + L", "L ~ A").check().verdict
    'compatible'
    """

    verdict: Verdict
    explanation: str
    findings: tuple[Finding, ...]
    requirements: dict[str, str]
    notes: tuple[str, ...]
    alarming: bool = True
    _remarks: tuple[Note, ...] = field(default=(), kw_only=True, compare=False)

    def __repr__(self) -> str:
        needs = [_wrapped(text, f"  {name:<7}") for name, text in self.requirements.items()]
        sections = [
            [_wrapped(f"{self.verdict} ({self.explanation})", "Specification: ")],
            [str(finding) for finding in self.findings],
            [_wrapped(note, "Note: ") for note in self.notes],
            ["What each method needs, with values missing at random:", *needs],
        ]
        return "\n\n".join("\n".join(lines) for lines in sections if lines)


def with_notes(report: CheckReport, notes: Iterable[Note]) -> CheckReport:
    """Add notes to the report's `_remarks`, and their texts to its `notes`."""
    remarks = (*report._remarks, *notes)
    return replace(report, notes=tuple(note.text for note in remarks), _remarks=remarks)


def _wrapped(text: str, lead: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
