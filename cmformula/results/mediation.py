"""The result of `fit.mediator_sensitivity`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cmformula.display.grids import naming, overall
from cmformula.display.heading import Fact
from cmformula.display.summary import Summarised, Summary, estimates_grid
from cmformula.effects.contrasts import Key
from cmformula.effects.layout import OVERALL
from cmformula.estimation.mediation import Split
from cmformula.estimation.tidy import cell_columns
from cmformula.results import rules
from cmformula.results.record import Record
from cmformula.spec.mediators import mediator_shape
from cmformula.spec.structure import Structure
from cmformula.support.errors import SpecError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVE_POINTS = 37


class MediatorSensitivity(Summarised):
    """The direct and indirect effects if something unmeasured confounds mediator and outcome.

    Such a confounder correlates the errors of the two regressions. Their correlation is rho, which
    the fit takes to be zero (Imai, Keele and Yamamoto). The effects are differences in means.

    Attributes
    ----------
    method : str
        The method whose estimates these are.

    Examples
    --------
    >>> import cmformula as cm
    >>> spec = cm.Spec("A ~ X3", "Y ~ A + X1 + X3", mediators="X1 ~ A + X3")
    >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
    >>> fit.mediator_sensitivity().method
    'FI'
    """

    def __init__(self, record: Record, rho: Any = None, method: str | None = None) -> None:
        require_mediators(record, "mediator_sensitivity()")
        _check_normal(record.study.structure)
        self.method, found = next(iter(record.with_effects(method).items()))
        self._rhos, self._level, self._layout = (
            _rhos(rho),
            record.options.level,
            found.target.layout,
        )
        self._both = f"{record.study.structure.mediator_names[0]} and {record.study.structure.y}"
        self._wording = replace(
            record.study.wording,
            estimand=found.target.estimand,
            scale="difference",
            scale_words="difference in means",
        )
        self._estimator = "gformula" if "gformula" in found.target.effects else "AIPW"
        self._splits = {
            key: Split(found.quantities, found.joint, key)
            for key in found.keys
            if (key.estimator, key.effect) == (self._estimator, "indirect")
        }

    def _labelled(self, keys: list[Key], numbers: list[dict[str, float]]) -> pd.DataFrame:
        names = {"method": self.method, "estimator": self._estimator}
        cells = {"contrast": [key.contrast for key in keys], **cell_columns(keys, self._layout)}
        return pd.DataFrame(names | cells).join(pd.DataFrame(numbers))

    def _at(self, rhos: list[float], splits: dict[Key, Split]) -> pd.DataFrame:
        found = [
            (key._replace(effect=effect), {"rho": rho, **numbers})
            for key, split in splits.items()
            for rho in rhos
            for effect, numbers in split.confounded(rho, self._level).items()
        ]
        return self._labelled([key for key, _ in found], [numbers for _, numbers in found])

    def tidy(self) -> pd.DataFrame:
        """Give the direct and the indirect effect at each rho. The total does not depend on it.

        Returns
        -------
        DataFrame
            A row for each contrast, group, `rho` and `effect`, with its interval and test.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X3", "Y ~ A + X1 + X3", mediators="X1 ~ A + X3")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.mediator_sensitivity([0, 0.3]).tidy()["effect"].tolist()
        ['direct', 'indirect', 'direct', 'indirect']
        """
        return self._at(self._rhos, self._splits)

    def tipping_points(self) -> pd.DataFrame:
        """Give the correlations that would change the conclusion about the indirect effect.

        Returns
        -------
        DataFrame
            For each contrast and group: the `rho_zero` at which the estimate is zero, and the `rho`
            nearest zero at which its interval first holds zero. That is 0 if it holds zero already.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X3", "Y ~ A + X1 + X3", mediators="X1 ~ A + X3")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> list(fit.mediator_sensitivity().tipping_points())[-2:]
        ['rho_zero', 'rho']
        """
        points = [
            {"rho_zero": split.rho_of_no_effect, "rho": split.tipping_rho(self._level)}
            for split in self._splits.values()
        ]
        return self._labelled(list(self._splits), points)

    def _name(self, key: Key) -> str:
        contrast = key.contrast if self._wording.several_arms else ""
        group = "" if key.group == OVERALL else f"{self._wording.by} = {key.group}"
        return ", ".join(filter(None, [contrast, group]))

    @property
    def _meaning(self) -> str:
        return f"correlation of the errors of {self._both}"

    def _facts(self) -> list[Fact]:
        meaning = (
            f"the {self._meaning}. A confounder that explains a share s of the residual variance "
            "of each gives rho = s, or -s if it moves them in opposite directions. Rho and both "
            "residual spreads are taken to be the same in every arm."
        )
        facts = [("Rho", meaning), ("Estimates", f"{self.method}, {self._estimator}")]
        for key, row in zip(self._splits, self.tipping_points().to_dict("records")):
            when = f"from rho = {row['rho']:.2f}" if row["rho"] else "already"
            text = (
                f"the indirect effect is zero at rho = {row['rho_zero']:.2f}; its interval holds "
                f"zero {when}"
            )
            facts.append(
                ("Tipping point", f"{text} ({name})" if (name := self._name(key)) else text)
            )
        return facts

    def summary(self) -> Summary:
        """Lay out what rho means, the tipping points and the overall indirect effects.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X3", "Y ~ A + X1 + X3", mediators="X1 ~ A + X3")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> print(fit.mediator_sensitivity().summary())
        Effect of A (1 vs 0) on Y, through X1: ATE, difference in means, if X1 and Y are confounded
        ...
        """
        wording, table = self._wording, overall(self.tidy())
        table = table[table["effect"] == "indirect"].drop(columns="effect")
        labels = naming(table, wording, groups=False) | {"rho": "Rho"}
        shown = table.assign(rho=table["rho"].map("{:.3g}".format))
        grid = estimates_grid(shown, labels, self._level, None, ("Indirect effect", "Std. Error"))
        return Summary(f"{wording.title}, if {self._both} are confounded", self._facts(), [grid])

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the overall indirect effect and its interval against rho.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Axes to draw on.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X3", "Y ~ A + X1 + X3", mediators="X1 ~ A + X3")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> len(fit.mediator_sensitivity().plot().axes)
        1
        """
        from cmformula.display.plots.curves import confounding

        splits = {key: split for key, split in self._splits.items() if key.group == OVERALL}
        rhos = np.linspace(min(0, *self._rhos), max(0, *self._rhos), _CURVE_POINTS).tolist()
        curves = {
            self._name(key): self._at(rhos, {key: split}).query("effect == 'indirect'")
            for key, split in splits.items()
        }
        labels = f"Rho: the {self._meaning}", f"Indirect effect ({self.method}, {self._estimator})"
        zeros = (split.rho_of_no_effect for split in splits.values())
        return confounding(curves, zeros, labels, self._level, ax)


def require_mediators(record: Record, what: str) -> None:
    if not record.study.structure.mediators:
        raise SpecError(
            f"{what} is about direct and indirect effects, and this fit has no mediator. Add one, "
            'as in Spec(..., mediators="M ~ A + x").'
        )


def _check_normal(structure: Structure) -> None:
    names, outcome = structure.mediator_names, structure.family(structure.y)
    need = "The sensitivity analysis for unmeasured confounding needs"
    if len(names) > 1:
        raise SpecError(f"{need} one mediator, and there are {len(names)}.")
    for name in (structure.y, *names):
        if not (family := outcome if name == structure.y else structure.family(name)).normal:
            raise SpecError(
                f"{need} linear models of a continuous mediator and outcome, and {name} has a "
                f"{family.words} one."
            )
    if not (family := mediator_shape(structure, names[0]).family).normal:
        raise SpecError(
            f"{need} a normal model of {names[0]}, and it has the {family} family. Declare "
            f"family={{{names[0]!r}: 'gaussian'}}."
        )


def _rhos(rho: Any) -> list[float]:
    try:
        values = np.asarray(rules.RHOS if rho is None else rho, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.empty(0)
    if not len(values) or not (abs(values) < 1).all():
        raise SpecError("rho is a list of correlations between -1 and 1, as in rho=[-0.3, 0, 0.3].")
    return sorted(set(values.tolist()))
