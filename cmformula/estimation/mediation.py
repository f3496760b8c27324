"""The indirect effect and the proportion mediated, from the pooled or resampled quantities."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.contrasts import PROPORTION, Key, Quantities, linked
from cmformula.estimation import rules
from cmformula.inference.product import Product, ends
from cmformula.inference.rubin import Inference

Numbers = dict[str, float]
_NAMES = ("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high", "df")


class Split:
    """One estimator's contrast, in one group and at one time, as `key` names it. `total` and
    `indirect` pick those effects from the quantities, as differences whatever the fit's scale."""

    def __init__(self, quantities: Quantities, joint: Inference, key: Key) -> None:
        self._joint, self._key, self._size = joint, key, quantities.size
        start = quantities.count + len(quantities.terms)
        self._places = {each.key: start + j for j, each in enumerate(quantities.derived)}
        layout, (keys, means) = quantities.layout, quantities.means
        pair = quantities.derived[self._places[key] - start].pair
        first, second = (keys.index(key._replace(contrast=layout.arms[a], effect="")) for a in pair)
        self._mean, self.total = means[first], means[first] - means[second]
        self.indirect = self._row(key._replace(effect=PROPORTION))
        own = key._replace(estimator=quantities.estimators[0])
        self._slope = self.value(self._row(own._replace(effect="slope")))
        shift = own._replace(effect="shift", time=None)
        self._paths = {
            each.term: (self._row(each), self._row(shift._replace(term=each.term)))
            for each in self._places
            if each.effect == "coefficient"
        }

    def _row(self, key: Key) -> Array:
        return np.eye(1, self._size, self._places[key])[0]

    def value(self, row: Array) -> float:
        return float(self._joint.estimate[row != 0] @ row[row != 0])

    def _wald(self, row: Array, level: float, shift: float = 0.0) -> Numbers:
        found = self._joint.combined(row[None])
        found = Inference.single(found.estimate + shift, found.covariance, found.df)
        return {
            name: float(own[0]) for name, own in (found.columns(level) | {"df": found.df}).items()
        }

    def _product(
        self, row: Array, estimate: float, df: float, slope: float, bias: float = 0.0
    ) -> Product:
        """`slope` takes the paths to the scale of `row`, and `bias` multiplies the one that has no
        column."""
        paths = [(bias if term == "" else slope, *rows) for term, rows in self._paths.items()]
        paths = [path for path in paths if path[0]]
        matrix = np.array([row, *(times * b for times, b, _ in paths), *(d for _, _, d in paths)])
        used = np.flatnonzero(matrix.any(axis=0))
        covariance = (
            matrix[:, used] @ self._joint.covariance[np.ix_(used, used)] @ matrix[:, used].T
        )
        return Product(estimate, np.nan_to_num(covariance), df)

    def _tested(
        self, wald: Numbers, row: Array, level: float, slope: float, bias: float = 0.0
    ) -> Numbers:
        if not (np.isfinite(wald["std_error"]) and wald["df"] > 0):
            return wald
        product = self._product(row, wald["estimate"], wald["df"], slope, bias)
        low, high = product.interval(level)
        return wald | {"p_value": product.p_value, "conf_low": low, "conf_high": high}

    def indirect_effect(self, scale: str, level: float) -> Numbers:
        """On the scale on which it is tested."""
        row = self._row(self._key._replace(effect="indirect"))
        stretch = float(linked(np.array(self.value(self._mean)), scale)[1])
        return self._tested(self._wald(row, level), row, level, self._slope * stretch)

    @property
    def withheld(self) -> str:
        """Why there is no proportion, or nothing if there is one."""
        if not self._wald(self.total, 0.95)["p_value"] < rules.TOTAL_NEAR_ZERO_P_VALUE:
            return "the total effect is too near zero"
        indirect = self.value(self.indirect)
        if indirect * (self.value(self.total) - indirect) < 0:
            return "the direct and indirect effects have opposite signs"
        return ""

    def proportion(self, level: float) -> Numbers:
        """With Fieller's interval: the p for which indirect - p total is not shown to differ from
        zero. So its test is that of the indirect effect."""
        if self.withheld:
            return dict.fromkeys(_NAMES, np.nan)
        total = self.value(self.total)
        estimate = self.value(self.indirect) / total
        wald = self._wald((self.indirect - estimate * self.total) / total, level, estimate)
        df = self._wald(self.indirect, level)["df"]
        if not (wald["std_error"] > 0 and df > 0):
            return wald

        def product(share: float) -> Product:
            row = (self.indirect - share * self.total) / total
            return self._product(row, estimate - share, df, self._slope / total)

        critical = product(0.0).critical(level)
        low, high = ends(lambda p: product(p).score(0.0), critical, estimate, wald["std_error"])
        return wald | {
            "p_value": product(0.0).p_value,
            "conf_low": low,
            "conf_high": high,
            "df": df,
        }

    def confounded(self, rho: float, level: float) -> dict[str, Numbers]:
        """The direct and the indirect effect, if the errors of the mediator and the outcome have
        this correlation (Imai, Keele and Yamamoto)."""
        times, (ratio, shift) = rho / np.sqrt(1 - rho**2), self._paths[""]
        bias = times * self.value(ratio) * self.value(shift)
        # The bias to first order, which counts it twice.
        row = self.indirect - times * (self.value(ratio) * shift + self.value(shift) * ratio)
        return {
            "direct": self._wald(self.total - row, level, -bias),
            "indirect": self._tested(self._wald(row, level, bias), row, level, self._slope, -times),
        }

    @property
    def rho_of_no_effect(self) -> float:
        """The correlation at which the indirect effect is zero."""
        ratio, shift = map(self.value, self._paths[""])
        return float(np.sin(np.arctan(np.divide(self.value(self.indirect), ratio * shift))))

    def tipping_rho(self, level: float) -> float:
        """The correlation nearest zero at which the indirect effect's interval holds zero."""
        from scipy.optimize import brentq

        def margin(rho: float) -> float:
            return self.confounded(rho, level)["indirect"]["p_value"] - (1 - level)

        far = self.rho_of_no_effect
        return float(brentq(margin, 0, far, xtol=1e-6)) if margin(0) < 0 < margin(far) else 0.0


def with_products(
    numbers: dict[str, Array],
    keys: Sequence[Key],
    quantities: Quantities,
    joint: Inference,
    scale: str,
    level: float,
) -> dict[str, Array]:
    """Wald's columns for `keys`, with the rows of the indirect effect and the proportion redone."""
    numbers = {name: values.copy() for name, values in numbers.items()}
    for j, key in enumerate(keys):
        if key.effect == "indirect" or key.is_proportion:
            split = Split(quantities, joint, key)
            own = (
                split.indirect_effect(scale, level)
                if key.effect == "indirect"
                else split.proportion(level)
            )
            for name, value in own.items():
                numbers[name][j] = value
    return numbers
