"""What was done, as the plain facts from which the methods paragraph is written."""

from __future__ import annotations

from dataclasses import replace

from cmformula.display.paragraph import Account, Way
from cmformula.effects.estimators import ESTIMATORS, uses_outcome_model, weights_rows
from cmformula.estimation.readable import reading_of
from cmformula.results.record import Record, counts_of


def account_of(record: Record) -> Account:
    study, structure, found = record.study, record.study.structure, record.estimations.values()
    wording = study.wording
    names = dict.fromkeys(name for each in found for name in each.target.effects)
    laws = (each.plan.law.law.models if each.plan.law else each.plan.factors for each in found)
    law = next(filter(None, laws), ())
    free = [model.name for model in law if model.name not in structure.declared]
    plain = [each for each in found if not each.plan.learned]
    adjusted = any(record.options.methods[label].adjusts for label in record.estimations)
    modelled = any(each.plan.law or each.plan.factors or each.plan.formulas for each in found)
    counts = counts_of(study)  # a row that lacks only auxiliary variables counts as complete
    return Account(
        wording,
        reading_of(study),
        replace(counts, gaps={name: counts.gaps[name] for name in structure.needed}),
        record.variance,
        estimators=[ESTIMATORS[n].words for n in sorted(names, key=lambda n: n != "AIPW")],
        coefficients=any("regression" in each.target.estimators for each in found),
        covariates=len(set(structure.covariates) - set(structure.follow_up)) * adjusted,
        weighted=any(weights_rows(each.target) for each in plain),
        predicted=any(uses_outcome_model(each.target) for each in plain),
        learned=[label for label, each in record.estimations.items() if each.plan.learned],
        trim=study.target.trim,
        response=wording.outcome,
        outcome=study.question.response.sentences(study, [each.target for each in plain]),
        at_random=any(each.plan.at_random for each in found),
        auxiliaries=structure.auxiliary_names if modelled and structure.needed else (),
        law=[model.family.words for model in law],
        chosen=structure.choose_families and any(structure.family(n).normal for n in free),
        verdict=record.check.verdict,
        ways=_ways(record),
        failures=list(record.failures),
        level=record.options.level,
        seed=record.options.seed,
        dose_model=study.models[0].family.words if wording.dose else "",
        mediator_models=[model.family.words for model in study.models[1:-1]],
    )


def _ways(record: Record) -> list[Way]:
    """A method that came to the plain analysis of complete data has nothing to add."""
    most, ways = max(len(each.target.estimators) for each in record.estimations.values()), []
    for label, found in record.estimations.items():
        own, phrase = found.target.estimators, record.options.methods[label].summary
        if found.plan.description:
            only = " and ".join(own) if len(own) < most else ""
            ways.append(Way(label, found.plan.description, phrase, only))
    return ways
