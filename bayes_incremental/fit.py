"""A fitted model, and its files."""

from pathlib import Path

from .analysis import Analysis
from .assessment.yardsticks import Benchmarks, checked_groups
from .errors import warn
from .query.arguments import Deltas
from .query.subgroups import By, entries


class Fit(Analysis):
    """Posterior draws and cross-fitted values of the nuisances. No query fits them again.

    Made by `Model.fit`, `LongitudinalModel.fit`, `Model.prior_predictive` and `load`.

    Examples
    --------
    >>> import bayes_incremental as bi
    >>> data = bi.simulate.paper(300, random_seed=1).data
    >>> model = bi.Model(data, outcome="y", treatment="a", covariates=["x"])
    >>> fit = model.fit(draws=50, tune=100, random_seed=1, progressbar=False)
    >>> fit.cie([0.5, 2], by="x", at={"x": [-1, 1]}).summary().shape
    (12, 11)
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
        """Write the whole analysis as one self-contained HTML file."""
        from .report import write_report

        groups = checked_groups(self._fitted().study, benchmarks)
        named = entries(self._fitted().study, by)
        return write_report(self, path, delta=delta, by=named, title=title, benchmarks=groups)

    def save(self, path: str | Path) -> Path:
        """Write the fit to one netCDF file, for `load`. The file holds your data, row by row."""
        from .storage import write

        return write(self._fitted(), self._settings, Path(path))


def load(path: str | Path) -> Fit:
    """Open a fit that `Fit.save` wrote. No code in the file is run, because it holds none."""
    from .storage import read

    design, settings = read(Path(path))
    for sentence in design.unheeded:
        warn(sentence)
    return Fit(design, settings)
