"""The members of a fit that examine it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cmformula.diagnostics.balance import balance_table
from cmformula.diagnostics.missingness import missingness_table
from cmformula.diagnostics.sensitivity import Tilts
from cmformula.diagnostics.table1 import table1
from cmformula.estimation import unused
from cmformula.results import tables
from cmformula.results.mediation import MediatorSensitivity
from cmformula.results.record import Record
from cmformula.results.sensitivity import Sensitivity
from cmformula.support.errors import warn_of
from cmformula.support.files import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Diagnosed:
    _record: Record

    def missingness(self) -> pd.DataFrame:
        """Count the missing values, overall and in each arm, or in each third of a dose.

        Returns
        -------
        DataFrame
            A row for each incomplete variable, and one for each pattern of missing values.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.missingness()["missing"].tolist()
        ['X2', '(none)', 'X2']
        """
        return missingness_table(self._record.study)

    def table1(self, method: str | None = None) -> pd.DataFrame:
        """Describe each variable by arm. ``summary(table="table1")`` lays it out for a paper.

        Parameters
        ----------
        method : str, optional
            The one whose balance to give; by default, the first.

        Returns
        -------
        DataFrame
            A row for each number or `level`. For each arm: the `n`, `mean` and `sd` of the observed
            values (a level's rows and share), and how many are `missing`. Then all that are
            `missing`, and the standardised difference `before` and `after` weighting; with several
            arms, the largest. Without a treatment, `all`, `complete` and `incomplete` rows take
            the place of the arms, and there are no differences. A dose has its `low`, `middle` and
            `high` thirds, and correlations with it in place of the differences.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.table1()["variable"].tolist()
        ['X1', 'X2', 'Y']
        """
        return table1(self._record.first(method)[1])

    def overlap(self, method: str | None = None) -> pd.DataFrame:
        """Describe the weights, and the propensity scores or the support of a dose.

        Parameters
        ----------
        method : str, optional
            By default, all.

        Returns
        -------
        DataFrame
            For each method, group and arm: the range of scores, the effective size, and the largest
            weights with their rows. For a dose, the scores give way to the shares of rows that are
            set to a dose `beyond_range`, or to one that is `unlikely` for them.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.overlap()["arm"].tolist()
        ['treated', 'control']
        """
        return tables.overlap_of(self._record, method)

    def balance(self, method: str | None = None) -> pd.DataFrame:
        """Give the standardised differences between the arms, before and after weighting.

        For a dose they are correlations with it, before and after stabilised weighting.

        Parameters
        ----------
        method : str, optional
            By default, the first.

        Returns
        -------
        DataFrame
            A row for each group, pair of arms and covariate. With a shift, `shifted` is how far its
            own weights move the covariate's mean, in standard deviations.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.balance()["variable"].tolist()
        ['X1', 'X2', 'is.na(X2)']
        """
        return balance_table(self._record.first(method)[1])

    def information(self, method: str | None = None) -> pd.DataFrame:
        """Say what the missing values cost.

        Parameters
        ----------
        method : str, optional
            By default, all.

        Returns
        -------
        DataFrame
            For each estimate: the fraction of missing information, and the Monte Carlo and
            integration errors.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> bool(fit.information()["fmi"].between(0, 1).all())
        True
        """
        return tables.information_of(self._record, method)

    def sensitivity(self, variable: str, delta: Any = None) -> Sensitivity:
        """Run FI again, with one variable missing not at random.

        Parameters
        ----------
        variable : str
            An incomplete variable, which is a number, binary or an ordered factor.
        delta : list of float, optional
            Rises in the log odds that it is missing, for each unit or level of it. By default they
            run to about one for each standard deviation.

        Returns
        -------
        Sensitivity
            The estimates at each delta, and their tipping point.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.sensitivity("X2", [-1, 1]).tidy()["delta"].tolist()
        [-1.0, -1.0, 1.0, 1.0]
        """
        study, options = self._record.study, self._record.options
        tilts = Tilts(study, variable, delta, options.level)
        result = Sensitivity(tilts, unused.in_sensitivity(options))
        warn_of(result._notes)
        return result

    def mediator_sensitivity(
        self, rho: Any = None, *, method: str | None = None
    ) -> MediatorSensitivity:
        """Vary the assumption that nothing unmeasured confounds the mediator and the outcome.

        It needs one continuous mediator and a continuous outcome.

        Parameters
        ----------
        rho : list of float, optional
            Correlations between the errors of the mediator's and the outcome's regressions. By
            default they run from -0.8 to 0.8.
        method : str, optional
            By default, the first.

        Returns
        -------
        MediatorSensitivity
            The direct and indirect effects at each rho, and the tipping points.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X3", "Y ~ A + X1 + X3", mediators="X1 ~ A + X3")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.mediator_sensitivity([0, 0.3]).tidy()["rho"].tolist()
        [0.0, 0.0, 0.3, 0.3]
        """
        return MediatorSensitivity(self._record, rho, method)

    def plot(
        self,
        kind: str = "estimates",
        *,
        method: str | None = None,
        variable: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the estimates or a diagnostic.

        Parameters
        ----------
        kind : str
            "estimates", "coefficients", "groups", "curves", "balance", "overlap", "missingness",
            "imputations", "fit" (what was observed beside what the models predict) or
            "convergence". Without a treatment, the estimates are the coefficients. With mediators,
            "effects" has the parts beside the total.
        method : str, optional
            By default all, or the first that has something to show.
        variable : str, optional
            The one whose imputations or fit to show.
        ax : matplotlib.axes.Axes, optional
            Axes to draw on.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> len(fit.plot("balance").axes)
        1
        """
        from cmformula.results.plots import draw

        figure = draw(self._record, kind, method, variable, ax)
        warn_of(unused.in_plot(kind, method, variable))
        return figure

    def report(self, path: PathLike) -> Path:
        """Write one self-contained HTML file, the same byte for byte for the same analysis.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Returns
        -------
        Path

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.report("report.html").name
        'report.html'
        """
        from cmformula.results.report import Report

        return Report(self._record).write(path)
