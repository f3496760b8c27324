"""The shards' notes, each said once, and never as if one shard's figures were those of all."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from cmformula.shards import rules
from cmformula.shards.fits.verdicts import Bias
from cmformula.support.errors import Note, listing

_FIGURE = re.compile(r"(?<![\w.])-?\d[\d,.]*(?:e[-+]?\d+)?")
_MOST_WORDINGS = 3  # of one note, among those that only some shards have
_JUDGED_AGAIN = ("methods-disagree",)  # on the combined estimates
_ADVICE = {"extreme-weights": "For overlap(), fit a random sample."}  # what shards cannot follow


def merged(by_shard: Sequence[Sequence[Note]]) -> list[Note]:
    """Notes are the same if only their figures differ. The gravest of them speaks."""
    alike: dict[tuple[str, str, str], dict[int, Note]] = {}
    for number, notes in enumerate(by_shard, start=1):
        for note in notes:
            if note.code not in _JUDGED_AGAIN:
                key = note.code, note.subject, _FIGURE.sub("#", note.text)
                while number in alike.setdefault(key, {}) and alike[key][number] != note:
                    key = *key[:2], key[2] + "#"
                alike[key][number] = note
    kept, wordings = [], Counter[tuple[str, str]]()
    for key in sorted(alike, key=lambda k: (not _gravest(alike[k])[1].serious, -len(alike[k]))):
        wordings[key[:2]] += len(alike[key]) < len(by_shard)
        if len(alike[key]) == len(by_shard) or wordings[key[:2]] <= _MOST_WORDINGS:
            kept.append(key)
    return [_spoken(found, len(by_shard)) for key, found in alike.items() if key in kept]


def _gravest(found: Mapping[int, Note]) -> tuple[int, Note]:
    return max(found.items(), key=lambda pair: (pair[1].serious, pair[1].gravity))


def _spoken(found: Mapping[int, Note], count: int) -> Note:
    number, note = _gravest(found)
    if note.code in _ADVICE:
        note = replace(note, text=f"{note.text} {_ADVICE[note.code]}")
    if len(found) == count and len({(each.text, each.detail) for each in found.values()}) == 1:
        figures = _FIGURE.search(f"{note.text} {note.detail}")
        return replace(note, text=f"In each shard: {note.text}") if figures else note
    others = "all the others" if len(found) == count else f"{len(found) - 1:,} more"
    more = f", and likewise in {others}" if len(found) > 1 else ""
    return replace(note, text=f"In shard {number:,} of {count:,}{more}: {note.text}")


def about_bias(biases: Mapping[str, Bias | None]) -> Iterator[Note]:
    known = {label: bias for label, bias in biases.items() if bias is not None}
    if unchecked := [label for label in biases if label not in known]:
        yield Note(
            f"An average of shards keeps their small-sample bias, which could not be measured for "
            f"{listing(unchecked)}. Raise shard_rows=, and see whether the estimates move.",
            code="shard-bias",
            serious=True,
        )
    if not known:
        return
    label, bias = max(known.items(), key=lambda pair: pair[1].size)
    text = (
        f"Fitting {bias.shards} shards in halves puts the bias of their average at up to "
        f"{bias.size:.2f} standard errors"
    )
    if bias.size <= rules.DOUBTFUL_BIAS:
        yield Note.routine(f"{text}.", code="shard-bias")
    else:
        advice = "That may be chance. Raise shard_rows=, and see whether the estimates move."
        yield Note(f"{text}, under {label}. {advice}", code="shard-bias", serious=True)
