"""Start-stop rows: whether several rows seem to follow one person, and what that means."""

from __future__ import annotations

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.questions.survival import rules
from cmformula.study.study import Study
from cmformula.support.errors import DataError, Note, listing


def _counts(entries: Array, exits: Array) -> tuple[Array, Array]:
    """The entries and the exits at each distinct time."""
    distinct, which = np.unique([entries, exits], return_inverse=True)
    entering, leaving = (np.bincount(own, None, len(distinct)) for own in which.reshape(2, -1))
    return entering, leaving


def _chained_in_order(entries: Array, exits: Array) -> bool:
    """Do more rows begin where their neighbour ends than ties can explain?"""
    entering, leaving = _counts(entries, exits)
    found = max((entries[1:] == exits[:-1]).sum(), (entries[:-1] == exits[1:]).sum())
    expected = entering @ leaving / len(exits)
    return bool(found > 1 and special.pdtrc(found - 1, expected) < rules.CHAINED_P_VALUE)


def _chained_in_any_order(entries: Array, exits: Array) -> bool:
    """Could every late entry carry on from an exit of its own? Coarse times can do so by chance."""
    entering, leaving = (counts[1:] for counts in _counts(entries, exits))
    least = max(rules.FEWEST_CHAINED, rules.CHAINED_SHARE * len(exits))
    return bool(entering.sum() >= least and (entering <= leaving).all())


def _chained_in_clusters(entries: Array, exits: Array, clusters: Array) -> bool:
    order = np.lexsort((entries, clusters))
    gaps = (entries[order][1:] - exits[order][:-1])[np.diff(clusters[order]) == 0]
    return bool((gaps == 0).any() and (gaps >= 0).mean() > rules.DISJOINT_SHARE)


def _follow_people(study: Study) -> bool:
    """Is it plain that some people have several rows?"""
    survival, clusters = study.structure.survival, study.sample.clusters
    if survival.entries is None:
        return False
    if clusters is not None and _chained_in_clusters(survival.entries, survival.times, clusters):
        return True
    return _chained_in_order(survival.entries, survival.times)


def check_one_row_each(study: Study) -> None:
    if _follow_people(study):
        raise DataError(
            "Risks and marginal hazards need one row for each person, and these are start-stop "
            "rows: one begins where another ends. For Cox's coefficients, pass "
            'estimators="regression" and the person\'s column as cluster=. For risks, give each '
            "person one row, with the first entry, the last exit and the covariates at entry."
        )


def interval_notes(study: Study) -> list[Note]:
    survival, notes = study.structure.survival, []
    if survival.entries is None:
        return []
    chained = _follow_people(study)
    if study.sample.clusters is None:
        chained = chained or _chained_in_any_order(survival.entries, survival.times)
        if chained:
            text = (
                "These look like start-stop rows, since one's exit is often another's entry, but "
                "each is taken for a different person. If some people have several rows, pass the "
                "column that names them as cluster=."
            )
            notes.append(Note(text, code="start-stop-without-cluster", serious=True))
    if chained and study.structure.incomplete:
        text = (
            f"Missing values of {listing(study.structure.incomplete)} are handled row by row. A "
            "person's other rows are not used, so a fixed covariate may be imputed differently in "
            "each, and missingness that depends on a later row's event can bias the estimates. "
            "First fill in what the person's other rows show."
        )
        notes.append(Note(text, code="imputed-row-by-row", serious=True))
    return notes
