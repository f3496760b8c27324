"""An outcome with a random intercept, and the arms' means averaged over it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from cmformula.effects.marginal import MarginalTotals
from cmformula.effects.target import Target
from cmformula.estimation import rules
from cmformula.estimation.variances import between_share
from cmformula.questions.means import ArmMeans
from cmformula.questions.measured import Measured
from cmformula.spec.nesting import Nesting
from cmformula.spec.structure import Structure
from cmformula.study.clusters import obstacle
from cmformula.study.needs import Need
from cmformula.study.study import Findings, Study
from cmformula.support.errors import Note, SpecError, counted, listing
from cmformula.tables.mixed_fit import MixedFit


def check_supported(structure: Structure) -> None:
    family, term = structure.family(structure.y), _nesting(structure).term
    remedy = f"Remove {term}, and pass cluster={structure.outcome.grouping!r} for the errors."
    if what := obstacle(structure):
        raise SpecError(f"A random intercept does not go with {what}. {remedy}")
    if not (family.normal or family.multiplicative or (family.binary and family.link != "log")):
        raise SpecError(
            f"Under the {family.link} link, a normal intercept could make the mean impossible. "
            f"Use {'the logit' if family.binary else 'the log'} link, or remove {term}."
        )
    for name in (name for name, each in structure.declared.items() if each.spread):
        raise SpecError(
            f"{name!r} is declared a mixture, which takes no random intercept. Declare it "
            "gaussian or ordinal, or leave the choice to the data."
        )


def _nesting(structure: Structure) -> Nesting:
    assert structure.nesting is not None
    return structure.nesting


def _levels(structure: Structure) -> tuple[list[str], list[str]]:
    """The incomplete variables that vary within clusters, and those that belong to the cluster."""
    constant = _nesting(structure).constant
    within = [name for name in structure.incomplete if name not in constant]
    return within, [name for name in structure.incomplete if name in constant]


def _about_dispersion(ratio: float, df: float) -> Iterator[Note]:
    if ratio > max(rules.MIXED_DISPERSION, 1 + rules.DISPERSION_ERRORS * np.sqrt(2 / df)):
        text = (
            "The counts vary more within clusters than Poisson's distribution allows. The random "
            "intercept takes up part of that, so its variance and the intraclass correlation are "
            'too large. Use glmer with family="negbin", or compare with cluster= alone.'
        )
        detail = f"Pearson's dispersion is {ratio:.1f}."
        yield Note(text, code="overdispersed-in-clusters", serious=True, detail=detail)


class InClusters(Measured):
    needs = frozenset([Need.CLUSTERS])

    def notes(self, study: Study) -> list[Note]:
        return [*super().notes(study), *_nesting(study.structure).notes]

    def cautions(self, found: Findings) -> Iterator[Note]:
        fit, name = found.analysis.outcome, _nesting(found.study.structure).name
        assert isinstance(fit, MixedFit)
        if not found.study.structure.incomplete and between_share(fit) < rules.NO_CLUSTERING:
            text = (
                f"The variance between clusters of {name} is estimated as zero, so the "
                "coefficients are those without a random intercept. lme4 calls this a singular fit."
            )
            yield Note(text, code="no-cluster-variance")
        if fit.model.family.counts and not fit.model.family.shapes:
            yield from _about_dispersion(*fit.dispersion)

    def facts(self, study: Study) -> list[tuple[str, str]]:
        nesting = _nesting(study.structure)
        low, middle, high = np.quantile(nesting.sizes, [0, 0.5, 1])
        sizes = f"{low:,.0f} rows each"
        if low < high:
            sizes = f"{low:,.0f} to {high:,.0f} rows (median {middle:,g})"
        facts = [("Clusters", f"{len(nesting.sizes):,} of {nesting.name}, with {sizes}")]
        within, own = _levels(study.structure)
        if within:
            facts.append(("By row", f"{listing(within, 12)}: imputed with a random intercept"))
        if own:
            facts.append(("By cluster", f"{listing(own, 12)}: imputed once for each cluster"))
        if nesting.filled:
            counts = (f"{name} in {counted(n, 'row')}" for name, n in nesting.filled.items())
            facts.append(("Filled", f"from the cluster's other rows: {listing(counts, 12)}"))
        return facts

    def sentences(self, study: Study, targets: Sequence[Target]) -> list[str]:
        nesting, family = _nesting(study.structure), study.outcome.family
        how = "" if family.normal else " with adaptive quadrature"
        found = [
            *super().sentences(study, targets),
            f"Each of the {len(nesting.sizes):,} clusters of {nesting.name} had a normal random "
            f"intercept in the outcome model, which was fitted by maximum likelihood{how}.",
        ]
        if not family.additive and any(target.effects for target in targets):
            found.append("Effects were averaged over the random intercept.")
        if nesting.filled:
            found.append(
                f"Missing values of {listing(nesting.filled, 12)} were taken from another row of "
                "the same cluster where one showed them."
            )
        return found


class MarginalMeans(ArmMeans):
    totals = MarginalTotals
