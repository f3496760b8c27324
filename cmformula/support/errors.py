"""The errors and the warning that a user can meet, and the wording that they share."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from unicodedata import normalize


class CmformulaError(Exception):
    """Base of every error that a user can cause. Its message names the cause and the remedy.

    Examples
    --------
    >>> import cmformula as cm
    >>> try:
    ...     cm.Spec("A ~ x +", "Y ~ A")
    ... except cm.CmformulaError as error:
    ...     print(type(error).__name__)
    FormulaError
    """


class FormulaError(CmformulaError):
    """A formula cannot be read or evaluated. The message underlines the faulty part.

    Examples
    --------
    >>> import cmformula as cm
    >>> try:
    ...     cm.Spec("A ~ lgo(x)", "Y ~ A")
    ... except cm.FormulaError as error:
    ...     print(str(error).split(" A function")[0])
    Unknown function 'lgo'. Did you mean 'log'?
    """


class SpecError(CmformulaError):
    """The formulas or the options do not describe an analysis.

    Examples
    --------
    >>> import cmformula as cm
    >>> try:
    ...     cm.MI(m=1)
    ... except cm.SpecError as error:
    ...     print(error)
    m must be a whole number of at least 2, not 1.
    """


class IncompatibleSpecError(SpecError):
    """No joint distribution lets all the formulas hold.

    The message is the report of `Spec.check`. Pass `on_incompatible="warn"` to fit all the same.

    Examples
    --------
    >>> import cmformula as cm
    >>> spec = cm.Spec("A ~ X1 + X2 + I(X2^2)", "Y ~ A + X1 + X2", "X2 ~ X1 + A")
    >>> try:
    ...     cm.fit(spec, cm.datasets.corder_yang(300, seed=1))
    ... except cm.IncompatibleSpecError as error:
    ...     print(type(error).__name__)
    IncompatibleSpecError
    """


class DataError(CmformulaError):
    """The data cannot be read, or cannot be used as they are.

    Examples
    --------
    >>> import cmformula as cm
    >>> try:
    ...     cm.read("absent.csv")
    ... except cm.DataError as error:
    ...     print(error)
    Cannot read absent.csv: there is no such file. Check its name and folder.
    """


class UnknownColumnError(FormulaError, DataError):
    """A formula names a column that the data lack. Either may be at fault, so it is both."""


class UnknownLevelError(FormulaError, DataError):
    """A formula compares a column with a value that it never has. Either may be at fault."""


class ConvergenceError(CmformulaError):
    """A model could not be fitted.

    `fit` raises it only if no method is left. Otherwise the reason stands in `fit.failures`.

    Examples
    --------
    >>> import cmformula as cm
    >>> issubclass(cm.ConvergenceError, cm.CmformulaError)
    True
    """


class CmformulaWarning(UserWarning):
    """A reason to doubt a result. Those of a fit also stand in its summary.

    Attributes
    ----------
    code : str
        A word such as "poor-overlap", which stays the same when the wording changes.

    Examples
    --------
    >>> import cmformula as cm
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", cm.CmformulaWarning)
    ...     design = cm.model_matrix("~ X1^2", cm.datasets.corder_yang(10, seed=1))
    >>> "I(X1^2)" in str(caught[0].message)
    True
    """

    code = ""


class Gravity(IntEnum):
    """How much a note matters. It orders the warnings, and then the other remarks."""

    ROUTINE = 0  # true of many analyses, so only the full summary has it
    SLIGHT = 1  # worth mending, but the estimates can stand
    USUAL = 2
    GRAVE = 3  # some estimates should not be reported as they are
    FATAL = 4  # there are none


@dataclass(frozen=True)
class Note:
    """A remark for the summary, which ends with what to do. A `serious` one could change the
    conclusion, and is also raised as a warning.

    Methods that share a `text` share a line, with the `detail` of the first of them. So do notes
    that have a `subject` and share a `code`: the gravest speaks, and the others add their subjects.
    A method's warning marks its rows of the table, or only those of the `estimators` named.
    """

    text: str
    serious: bool = False
    detail: str = ""
    gravity: Gravity = Gravity.USUAL
    subject: str = ""
    estimators: tuple[str, ...] = ()
    code: str = field(kw_only=True)

    @classmethod
    def routine(cls, text: str, *, code: str) -> Note:
        return cls(text, gravity=Gravity.ROUTINE, code=code)


def warn_of(notes: Iterable[Note], depth: int = 1) -> None:
    """Raise the serious notes as warnings, `depth` calls above the caller."""
    for note in notes:
        if note.serious:
            warning = CmformulaWarning(note.text)
            warning.code = note.code
            warnings.warn(warning, stacklevel=2 + depth)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    known = list(known)
    for other in known:
        if other != name and normalize("NFKC", other) == normalize("NFKC", name):
            return f" It looks like {other!r}, but that is spelt {other!a} and this {name!a}."
    by_case = {candidate.casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(name.casefold(), by_case, n=1, cutoff=0.5)
    return f" Did you mean {by_case[near[0]]!r}?" if near else ""


def listing(items: Iterable[object], limit: int = 6) -> str:
    """The first few items, and a count of the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def series(items: Iterable[str], word: str = "and") -> str:
    """All the items, of which there is at least one, as prose lists them."""
    *most, last = items
    return f"{', '.join(most)} {word} {last}" if most else last


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def none_fitted(failures: Mapping[str, CmformulaError]) -> CmformulaError:
    """One error from those of all the methods, by their labels."""
    first = next(iter(failures.values()))
    if len({str(error) for error in failures.values()}) == 1:
        return first
    reasons = "".join(f"\n{label}: {error}" for label, error in failures.items())
    return type(first)(f"No method could be fitted.{reasons}")


def no_treatment() -> SpecError:
    return SpecError(
        "This needs a treatment, and the specification has none. Give one, as in "
        'Spec(treatment="A ~ x", outcome="y ~ A + x").'
    )
