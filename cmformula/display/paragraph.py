"""The methods paragraph: what was done, in prose that a journal would print."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cmformula._version import __version__
from cmformula.display.heading import RowCounts, Variance
from cmformula.display.mediation import mediation_sentences
from cmformula.effects.wording import Reading, Wording
from cmformula.support.errors import counted, series

MOST_WORDS = 300
_POPULATIONS = {
    "ATE": "",
    "ATT": " among the treated",
    "ATC": " among the controls",
    "ATO": " in the overlap population",
}


class Way(NamedTuple):
    """A method, in a `sentence` and in a `phrase`. `only` is its estimator, if it has fewer than
    the others."""

    label: str
    sentence: str
    phrase: str
    only: str = ""


@dataclass(frozen=True)
class Account:
    """`estimators` are in words already. `weighted` and `predicted` say whether any rested on the
    treatment and on the outcome formula, which the sentences `outcome` describe. The
    methods that are `learned` rest on neither. `law` has the family of each factor of a joint
    model, if one was fitted, and `chosen` whether the data had a say in them. `auxiliaries` are
    named only if some method drew on them. `dose_model` is the family of a dose's regression,
    and `mediator_models` are those of the mediators'."""

    wording: Wording
    reading: Reading
    counts: RowCounts
    variance: Variance
    estimators: Sequence[str]
    coefficients: bool
    covariates: int
    weighted: bool
    predicted: bool
    learned: Sequence[str]
    trim: tuple[float, float] | None
    response: str
    outcome: Sequence[str]
    at_random: bool
    auxiliaries: Sequence[str]
    law: Sequence[str]
    chosen: bool
    verdict: str
    ways: Sequence[Way]
    failures: Sequence[str]
    level: float
    seed: int
    dose_model: str = ""
    mediator_models: Sequence[str] = ()


def methods_paragraph(account: Account) -> str:
    """Many methods are described ever more briefly, until the words are few enough."""
    before = [*_aim(account), *_models(account), *_gaps(account)]
    after = [*_failures(account), *_inference(account)]
    for ways in _ways(account):
        if len((text := " ".join([*before, *ways, *after])).split()) <= MOST_WORDS:
            break
    return text


def _aim(account: Account) -> Iterator[str]:
    wording, rows = account.wording, counted(account.counts.rows, "observation")
    if wording.treatment:
        yield f"We estimated the {_effect(account)} from {rows}."
        yield from mediation_sentences(wording)
    else:
        yield _regression(account, rows)
    if account.variance.subset:
        yield f"The analysis was restricted to a subset ({account.variance.subset})."
    if account.variance.frequency:
        yield "Each row of the data stood for as many observations as its frequency."
    if not wording.treatment:
        return
    means = list(account.estimators)
    if account.coefficients:
        means.append("the outcome model's coefficients")
    adjusting = f", adjusting for {counted(account.covariates, 'covariate')}"
    yield f"We used {series(means)}{adjusting if account.covariates else ''}."
    if account.counts.dose:
        yield f"The doses had {account.counts.dose.words}."
    if wording.by and wording.estimand:
        yield f"Effects within levels of {wording.by} came from the same models."


def _regression(account: Account, rows: str) -> str:
    reading = account.reading
    if reading.marginal:
        return f"We estimated the {reading.phrase} from {rows}."
    covariates = f" on {counted(account.covariates, 'covariate')}" if account.covariates else ""
    return f"We regressed {account.response}{covariates} in {rows}, and report {reading.plural}."


def _effect(account: Account) -> str:
    wording, others, aim = account.wording, account.wording.others, "effect"
    many = f"each of {len(others)} {'doses' if wording.dose else 'arms'}"
    versus = f"{series(others) if len(others) <= 3 else many} versus {wording.reference}"
    cause = _dose_change(wording, versus) if wording.dose else f"{wording.treatment} ({versus})"
    what = f"of {cause} on {account.response}"
    if wording.estimand:
        focal = wording.several_arms and wording.focal
        aim, where = (
            "average effect",
            f" in the arm {focal}" if focal else _POPULATIONS[wording.estimand],
        )
        article = "an" if wording.scale_words.startswith("odds") else "a"
        what += f"{where}, as {article} {wording.scale_words}{wording.when},"
    return f"{aim} {what}"


def _dose_change(wording: Wording, versus: str) -> str:
    if not wording.estimand:
        return wording.cause
    if wording.shift is None:
        return f"setting everyone's {wording.treatment} to a given dose ({versus})"
    units = "unit" if abs(wording.shift) == 1 else "units"
    return f"{wording.cause} {units} for everyone"


def _models(account: Account) -> Iterator[str]:
    wording, trim = account.wording, account.trim
    if account.learned and (account.weighted or account.predicted):
        yield f"All methods but {series(account.learned)} used parametric models."
    elif account.learned and trim:
        yield f"Propensity scores were clipped to [{trim[0]:g}, {trim[1]:g}]."
    if account.weighted and wording.dose:
        kind = "Stabilised weights" if wording.shift is None else "Density-ratio weights"
        yield f"{kind} came from {account.dose_model} regression of the dose."
    elif account.weighted:
        kind = "multinomial logistic" if wording.several_arms else "logistic"
        clipped = f", clipped to [{trim[0]:g}, {trim[1]:g}]" if trim else ""
        yield f"Propensity scores came from {kind} regression{clipped}."
    if account.mediator_models and wording.estimand:
        kinds = series(dict.fromkeys(account.mediator_models))
        which = "mediators were" if len(wording.mediators) > 1 else "mediator was"
        yield f"The {which} modelled by {kinds} regression."
    if wording.treatment or not account.reading.marginal:
        yield from account.outcome
    if account.verdict == "incompatible":
        yield "The models cannot all hold together, and were fitted nonetheless."


def _gaps(account: Account) -> Iterator[str]:
    counts = account.counts
    if not counts.gaps:
        yield "No values were missing."
        return
    lacking, ranked = counts.rows - counts.complete, Counter(counts.gaps).most_common()
    shares = [f"{name} ({n / counts.rows:.1%})" for name, n in ranked[:3]]
    which = (
        ranked[0][0] if len(ranked) == 1 else series(shares, "or" if len(ranked) <= 3 else "and")
    )
    which = f"values of {len(ranked)} variables, most often {which}" if len(ranked) > 3 else which
    yield f"In all, {counted(lacking, 'observation')} ({lacking / counts.rows:.1%}) lacked {which}."
    if account.at_random:
        yield "We assumed that values were missing at random."
    if names := account.auxiliaries:
        which = f" ({series(names)})" if len(names) <= 4 else ""
        yield (
            f"To predict them we also used {counted(len(names), 'auxiliary variable')}{which}, "
            "for which the analysis did not adjust."
        )
    if account.law:
        kinds = Counter(account.law).most_common()
        models = series(f"{n} {kind}" for kind, n in kinds)
        chosen = ", with distributions chosen from the data" if account.chosen else ""
        yield f"The joint model had {counted(len(account.law), 'component')} ({models}){chosen}."


def _ways(account: Account) -> Iterator[list[str]]:
    ways = account.ways
    if len(ways) == 1:
        yield [ways[0].sentence]
    names = [f"{way.label}, {way.only} only" if way.only else way.label for way in ways]
    sentences = [f"{way.sentence[:-1]} ({name})." for way, name in zip(ways, names)]
    phrases = [f"{way.phrase} ({name})" for way, name in zip(ways, names)]
    for kept in range(len(ways), -1, -1):
        rest = phrases[kept:] and [
            f"{'Other' if kept else 'The'} methods were {series(phrases[kept:])}."
        ]
        yield sentences[:kept] + rest
    if ways:
        yield [f"We compared the methods {series(way.label for way in ways)}."]
        yield [f"We compared {len(ways)} methods for missing values."]


def _failures(account: Account) -> Iterator[str]:
    if failures := account.failures:
        which = series(failures) if len(failures) <= 6 else f"Another {len(failures)} methods"
        yield f"{which} could not be fitted."


def _inference(account: Account) -> Iterator[str]:
    wording, variance = account.wording, account.variance
    imputed = bool(variance.pooled) and not variance.resampled
    if variance.leave_out:
        left = variance.left_out("observation")
        source = f"jackknife standard errors, refitting without {left} at a time"
    elif variance.replicates:
        source = f"bootstrap standard errors, refitting in {variance.replicates:,} replicates"
    else:
        source = "sandwich standard errors that allow for estimating the models"
        if variance.corrected:
            source += " and for small samples"
        if imputed:
            source += ", combined over imputations by Rubin's rules"
    if account.learned and variance.resampled:
        source += ", though not the learners"
    elif account.learned and not (account.weighted or account.predicted):
        source = "influence-function standard errors"
    elif account.learned:
        source = f"influence functions for {series(account.learned)}, and otherwise {source}"
    yield f"The {100 * account.level:g}% confidence intervals used {source}."
    design = ["sampling weights"] if variance.weights else []
    design += [counted(variance.clusters[1], "cluster")] if variance.clusters else []
    if variance.strata:
        design.append(f"{variance.strata[1]:,} strata" if variance.strata[1] > 1 else "one stratum")
    if design:
        whole = ", keeping the whole design for the subpopulation" if variance.in_use else ""
        yield f"The analysis accounted for {series(design)}{whole}."
    if wording.estimand and (wording.by or wording.several_arms):
        pooled = ", pooled by the D1 statistic" if imputed else ""
        yield f"Joint tests were Wald tests{pooled}."
    yield f"The software was cmformula {__version__} for Python (seed {account.seed})."
