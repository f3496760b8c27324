"""The result of `fit`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from cmformula.display.markup import as_csv
from cmformula.display.paragraph import methods_paragraph
from cmformula.display.summary import Summarised, Summary
from cmformula.estimation.options import flag
from cmformula.inference.resampling import Bootstrap, Jackknife
from cmformula.results import tables
from cmformula.results.account import account_of
from cmformula.results.diagnosed import Diagnosed
from cmformula.results.doses.shapes import HYPOTHESES, dose_tests
from cmformula.results.method import MethodResult
from cmformula.results.notes import notes_of
from cmformula.results.record import Record
from cmformula.results.summary import summary_of, summary_of_table
from cmformula.results.survival import OverTime
from cmformula.results.terms import ByTerms, anova_summary, exponentiated
from cmformula.support.errors import SpecError, warn_of
from cmformula.support.files import PathLike, write_atomically
from cmformula.support.validation import choice, jobs


class Fit(Diagnosed, OverTime, ByTerms, Summarised):
    """The estimates of each method, side by side. ``fit[label]`` gives one method's.

    Attributes
    ----------
    spec : Spec
        The formulas as they were given.
    check : CheckReport
        Whether they can hold together.
    seed : int
        The seed that gives these results again.
    methods : tuple of str
        The labels of the methods that were fitted.
    failures : dict
        By label, why the others were not.

    Examples
    --------
    >>> import cmformula as cm
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
    >>> fit.methods, fit.check.verdict
    (('FI',), 'independent')
    """

    def __init__(self, record: Record) -> None:
        self.spec, self.check, self.seed = record.spec, record.check, record.options.seed
        self.methods, self.failures = tuple(record.estimations), dict(record.failures)
        self._record = record

    def __getitem__(self, method: str) -> MethodResult:
        return MethodResult(*self._record.first(str(method)), self._record.options.level)

    def __iter__(self) -> Iterator[str]:
        return iter(self.methods)

    def summary(self, full: bool = False, *, table: str = "estimates") -> Summary:
        """Lay out the question, the formulas, the estimates and the notes.

        Parameters
        ----------
        full : bool
            Whether to print every assumed formula and every note, and not just what fits a screen.
            The short summary has IPW, and the notes about it, only if `estimators` named it.
        table : str
            "table1", "means", "contrasts", "curves", "joint_test", "heterogeneity" or "anova" lays
            out that table instead.

        Returns
        -------
        Summary
            It prints as text, and has Markdown, LaTeX and HTML forms.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> print(fit.summary())
        Effect of A (1 vs 0) on Y: ATE, difference in means
        ...
        """
        name = choice("table", table, tables.NAMES)
        if name == "estimates":
            return summary_of(self._record, flag("full", full))
        if name == "anova":
            return anova_summary(self._record)
        return summary_of_table(self._record, name)

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """Give the estimates as a table: each arm against the reference, then any coefficients.

        Parameters
        ----------
        exponentiate : bool
            As in broom: give the exponential of each coefficient and of its interval's ends, an
            intercept's and a threshold's too. `std_error` and `statistic` stay on the log scale,
            and the rows of a treatment's effect stay as they are.

        Returns
        -------
        DataFrame
            A row for each estimate. For ratios, `std_error` and `statistic` are on the log scale.
            With ``by``, the overall rows have the `group` "All". `df` are the degrees of freedom of
            the interval and the test. With mediators, `effect` is "total", "direct", "indirect",
            "proportion" or "controlled". The indirect effect's interval and p-value come from the
            distribution of a product, and not from its `statistic`.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.tidy()[["method", "estimator", "contrast"]]
          method estimator contrast
        0     FI       IPW   1 vs 0
        1     FI      AIPW   1 vs 0
        """
        table = self._record.effects()
        if flag("exponentiate", exponentiate):
            return exponentiated(table, self._record.study)
        return table

    def means(self) -> pd.DataFrame:
        """Give the population's mean outcome if everyone were in each arm.

        Returns
        -------
        DataFrame
            A row for each method, estimator, group and arm, on the outcome's own scale.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.means()["arm"].tolist()
        ['0', '1', '0', '1']
        """
        return tables.named(self._record, "means")

    def contrasts(self) -> pd.DataFrame:
        """Compare every pair of arms.

        Returns
        -------
        DataFrame
            In the layout of `tidy`. Intervals and p-values are not adjusted for multiplicity.

        Examples
        --------
        >>> import cmformula as cm
        >>> data = cm.datasets.corder_yang(300, seed=1).assign(A=["a", "b", "c"] * 100)
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, data, methods="FI", estimators="AIPW")
        >>> fit.contrasts()["contrast"].tolist()
        ['b vs a', 'c vs a', 'c vs b']
        """
        return tables.named(self._record, "contrasts")

    def joint_test(self, hypothesis: str = "flat") -> pd.DataFrame:
        """Test that all the arms have the same mean outcome, or that a dose's curve is flat.

        Parameters
        ----------
        hypothesis : {"flat", "linear"}
            "linear" tests that a dose's curve is straight, on the scale of the fit.

        Returns
        -------
        DataFrame
            For each method, estimator and group: an F `statistic`, its `df` and `df_denominator`,
            and the `p_value`. For a dose, a `note` says why there is no test, or a doubtful one.

        Examples
        --------
        >>> import cmformula as cm
        >>> data = cm.datasets.corder_yang(300, seed=1).assign(A=["a", "b", "c"] * 100)
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, data, methods="FI", estimators="AIPW")
        >>> fit.joint_test()["df"].tolist()
        [2]
        """
        hypothesis = choice("hypothesis", hypothesis, HYPOTHESES)
        if self._record.study.structure.dose:
            return dose_tests(self._record, hypothesis)
        if hypothesis == "linear":
            raise SpecError(
                'joint_test("linear") is about the curve of a dose, and this fit has none. For a '
                "treatment that is a quantity, write as.numeric(A) ~ ..."
            )
        return tables.named(self._record, "joint_test")

    def heterogeneity(self) -> pd.DataFrame:
        """Test that the groups of ``by`` share each effect, on the scale of the fit.

        Returns
        -------
        DataFrame
            For each method and estimator: the columns of `joint_test`, and a `note` where there is
            no test.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2 + X3", "Y ~ A * X3 + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI", by="X3")
        >>> fit.heterogeneity()[["estimator", "df"]]
          estimator  df
        0       IPW   1
        1      AIPW   1
        """
        return self._record.heterogeneity()

    def compare(
        self,
        reference: str | None = None,
        *,
        variance: str | Jackknife | Bootstrap | None = None,
        n_jobs: int = 1,
    ) -> pd.DataFrame:
        """Test whether the methods agree: each one's estimates less those of a reference method.

        Parameters
        ----------
        reference : str, optional
            A method's label; by default FI, or else the first.
        variance : {"jackknife", "bootstrap"}, Jackknife or Bootstrap, optional
            Resample all the methods together. By default the standard errors come from each row's
            influence on both estimates, and are NaN for a method that pools imputations.
        n_jobs : int
            Worker processes for resampling.

        Returns
        -------
        DataFrame
            A row for each estimate that both methods report, with its `difference`, `std_error`
            and `p_value`. Ratios are compared as logs.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods=["FI", "DR"])
        >>> fit.compare()[["method", "estimator", "contrast"]]
          method estimator contrast
        0     DR      AIPW   1 vs 0
        """
        table, notes = tables.comparison(self._record, reference, variance, jobs(n_jobs))
        warn_of(notes)
        return table

    def methods_text(self) -> str:
        """Say what was done, in at most 300 words for a paper's methods section.

        Returns
        -------
        str

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> "missing at random" in fit.methods_text()
        True
        """
        return methods_paragraph(account_of(self._record))

    def to_csv(self, path: PathLike, *, table: str = "estimates") -> Path:
        """Save `tidy`, with names guarded so that a spreadsheet shows them as text.

        Parameters
        ----------
        path : str or Path
            The file to write.
        table : str
            Another table to save instead, named as in `summary`.

        Returns
        -------
        Path

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.to_csv("estimates.csv").read_text()[:16]
        'method,estimator'
        """
        return write_atomically(path, as_csv(self._table(choice("table", table, tables.NAMES))))

    def _table(self, name: str) -> pd.DataFrame:
        """The one that `tables.NAMES` calls so."""
        return tables.named(self._record, name)

    def note_table(self) -> pd.DataFrame:
        """Give `notes` as a table, for a program to read.

        Returns
        -------
        DataFrame
            For each note: its `code`, which stays the same when the wording changes; whether it is
            `serious`, and so also a warning unless it is about a row that the short summary leaves
            out; the `methods` that it concerns; and its `text`.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="Naive")
        >>> list(fit.note_table().columns)
        ['code', 'serious', 'methods', 'text']
        """
        rows = [(n.code, bool(n.serious), n.methods, n.text) for n in notes_of(self._record)]
        table = pd.DataFrame(rows, columns=["code", "serious", "methods", "text"])
        return table.astype({"serious": bool})

    @property
    def notes(self) -> tuple[str, ...]:
        """The full summary's remarks, the gravest first, among them every warning.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="Naive")
        >>> any("comparator" in note for note in fit.notes)
        True
        """
        return tuple(note.text for note in notes_of(self._record))
