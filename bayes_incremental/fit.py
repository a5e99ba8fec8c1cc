"""A fitted model, and its files."""

from pathlib import Path

from .analysis import Analysis
from .assessment.yardsticks import Benchmarks, checked_groups
from .errors import warn
from .query.arguments import Deltas
from .query.subgroups import By, entries
from .signatures import explained


@explained
class Fit(Analysis):
    """Posterior draws and cross-fitted values of the nuisances. No query fits them again.

    Made by `Model.fit`, `LongitudinalModel.fit`, `Model.prior_predictive` and `load`.

    References
    ----------
    McClean, Branson and Kennedy, *Nonparametric Estimation of Conditional Incremental Effects*.

    Yiu, Fong, Holmes and Rousseau, for the corrected posterior.

    Examples
    --------
    The other examples use this `data`, `model` and `fit`. To be quick, it has few trees and
    short chains: leave those arguments out of an analysis.

    >>> import bayes_incremental as bi
    >>> data = bi.load_data("nhefs")
    >>> small = {"propensity_model": bi.BART(10, thin=1), "outcome_model": bi.BART(10, thin=1)}
    >>> model = bi.Model(data, "wt82_71", "qsmk", ["age", "sex", "wt71"], **small)
    >>> fit = model.fit(50, tune=100, chains=2, random_seed=1, progressbar=False)
    >>> fit.cice(2).summary()["method"].tolist()
    ['posterior', 'corrected_posterior', 'doubly_robust']
    """

    def report(
        self,
        path: str | Path,
        *,
        delta: Deltas | None = None,
        by: By = None,
        title: str | None = None,
        benchmarks: Benchmarks | None = None,
    ) -> Path:
        """Write the whole analysis as one self-contained HTML file.

        Parameters
        ----------
        path
            The file to write, in a folder that exists.
        delta
            The δ and policies to show, to which 1 is added. The default is `description.deltas`.
        by
            Covariates, or named functions of them, to show the effect by, each in turn.
        title
            The page's heading. The default is the question.
        benchmarks
            As in `sensitivity`.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> study = bi.simulate.paper(200, random_seed=1)
        >>> true = bi.Given(study.propensity), bi.Given(study.mu0, study.mu1)
        >>> known = study.model(propensity_model=true[0], outcome_model=true[1])
        >>> known.fit(20, random_seed=1, progressbar=False).report("report.html", delta=2).name
        'report.html'
        """
        from .report import write_report

        groups = checked_groups(self._fitted().study, benchmarks)
        named = entries(self._fitted().study, by)
        return write_report(self, path, delta=delta, by=named, title=title, benchmarks=groups)

    def save(self, path: str | Path) -> Path:
        """Write the fit to one netCDF file, for `load`. The file holds your data, row by row.

        Parameters
        ----------
        path
            The file to write. An earlier one is replaced only once the new one is whole.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> fit.save("fit.nc").name
        'fit.nc'
        """
        from .storage import write

        return write(self._fitted(), self._settings, Path(path))


@explained
def load(path: str | Path) -> Fit:
    """Open a fit that `Fit.save` wrote. No code in the file is run, because it holds none.

    Parameters
    ----------
    path
        The file, from this release or an earlier one.

    Returns
    -------
    Fit

    Examples
    --------
    >>> bi.load(fit.save("fit.nc")).covariates
    ['age', 'sex', 'wt71']
    """
    from .storage import read

    design, settings = read(Path(path))
    for sentence in design.unheeded:
        warn(sentence)
    return Fit(design, settings)
