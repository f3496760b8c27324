"""All that an analysis found, and the plain descriptions of it from which text is made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from cmformula.diagnostics.missingness import arm_rows
from cmformula.display.heading import DoseSpread, RowCounts, Variance
from cmformula.estimation import tidy
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.options import Options
from cmformula.inference.resampling import Bootstrap, Jackknife
from cmformula.spec.compatibility import CheckReport
from cmformula.spec.spec import Spec
from cmformula.study.study import Study
from cmformula.support.errors import SpecError, listing, no_treatment


class UnknownMethodError(SpecError, KeyError):
    __str__ = Exception.__str__


@dataclass(frozen=True, eq=False)
class Record:
    spec: Spec
    check: CheckReport
    study: Study
    options: Options
    estimations: Mapping[str, Estimation]
    failures: Mapping[str, str]

    def chosen(self, method: str | None) -> dict[str, Estimation]:
        """One method, named in any letter case, or all."""
        if method is None:
            return dict(self.estimations)
        for label, estimation in self.estimations.items():
            if label.casefold() == str(method).casefold():
                return {label: estimation}
        for label, reason in self.failures.items():
            if label.casefold() == str(method).casefold():
                raise UnknownMethodError(f"{label} could not be fitted. {reason}")
        raise UnknownMethodError(
            f"This fit has no method {method!r}. It has {listing(self.estimations, 30)}."
        )

    def first(self, method: str | None) -> tuple[str, Estimation]:
        return next(iter(self.chosen(method).items()))

    def with_effects(self, method: str | None = None) -> dict[str, Estimation]:
        if not self.study.structure.treatments:
            raise no_treatment()
        found = {label: e for label, e in self.chosen(method).items() if e.target.effects}
        if not found:
            raise SpecError("This fit has only coefficients. Add an estimator such as AIPW.")
        return found

    def effects(self, method: str | None = None) -> pd.DataFrame:
        return tidy.by_method(self.chosen(method), partial(tidy.effects, level=self.options.level))

    @cached_property
    def hidden(self) -> tuple[str, ...]:
        """The estimators that the short summary leaves out: IPW, unless the user named it, or some
        method has an effect by IPW and by no other estimator."""
        if self.options.named_estimators:
            return ()
        for found in self.estimations.values():
            known = [found.keys[j] for j in found.reported if np.isfinite(found.main.estimate[j])]
            others = {key._replace(estimator="IPW") for key in known if key.estimator != "IPW"}
            if any(key.estimator == "IPW" and key not in others for key in known):
                return ()
        return ("IPW",)

    def heterogeneity(self, method: str | None = None) -> pd.DataFrame:
        if self.study.structure.treatments and self.study.target.layout.by is None:
            raise SpecError('This fit has no groups. Name them, as in fit(..., by="sex").')
        return tidy.by_method(self.with_effects(method), tidy.equal_groups)

    @property
    def variance(self) -> Variance:
        scheme, roles, sample = self.options.scheme, self.options.roles, self.study.sample
        sizes = sample.stratum_sizes
        groups = None
        if isinstance(scheme, Jackknife) and roles.cluster:
            grouped = scheme._groups(sample, self.options.seed)
            groups = None if grouped is sample else len(grouped.cluster_strata)
        return Variance(
            leave_out=scheme.leave_out if isinstance(scheme, Jackknife) else None,
            replicates=scheme.replicates if isinstance(scheme, Bootstrap) else None,
            pooled=[label for label, found in self.estimations.items() if found.plan.tables > 1],
            weights=roles.weights,
            clusters=(roles.cluster, int(sizes.sum())) if roles.cluster else None,
            strata=(roles.strata, len(sizes)) if roles.strata else None,
            df=sample.degrees_of_freedom,
            corrected=self.options.corrected,
            groups=groups,
            in_use=None if sample.outside is None else len(sample.cluster_strata),
            subset="the rows of a mask" if roles.subset is ... else roles.subset,
            frequency=roles.frequency,
        )


def counts_of(study: Study) -> RowCounts:
    frame, layout = study.sample.frame, study.target.layout
    groups = zip(layout.groups[1:], layout.levels)
    arms, dose = {}, None
    if layout.dose:
        seen = frame[study.structure.a].observed
        dose = DoseSpread(study.structure.a, np.quantile(seen, np.linspace(0, 1, 5)).tolist())
    else:
        arms = {name: int(rows.sum()) for name, rows in arm_rows(study).items()}
    return RowCounts(
        len(study.sample),
        len(study.complete_rows),
        arms,
        {name: int((frame.values(str(layout.by)) == level).sum()) for name, level in groups},
        {name: int(frame[name].missing.sum()) for name in study.structure.incomplete},
        dose,
    )
