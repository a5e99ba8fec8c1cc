"""What is gained by shifting the most promising units first."""

import pandas as pd

from ..effect import Effect
from ..effects import display
from ..effects.arguments import Methods
from ..effects.axes import Ax, Drawn
from ..runtime.signatures import explained
from .targeting_curves import Curves


@explained
class Targeting:
    """Effects by `share_shifted`, the most promising first. `Fit.targeting` makes these.

    Attributes
    ----------
    toc
        The targeting operator characteristic: the effect in that share, less the average
        effect. It is zero throughout if the ranking is no better than chance.
    autoc
        The area under that curve, which sums it up in one number.
    gain
        The change in the mean outcome of all units, if only that share is shifted.

    Examples
    --------
    >>> ranking = fit.targeting(2, best="lowest")
    >>> gains = ranking.gain.summary()
    """

    def __init__(self, curves: Curves) -> None:
        self._area = curves.autoc
        self.toc, self.gain, self.autoc = map(Effect, curves)

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """The TOC curve, with a row for each `share_shifted` and method.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> print(fit.targeting(2, best="lowest").summary()["share_shifted"].max())
        1.0
        """
        return self.toc.summary(ci_prob)

    def plot(
        self, *, ax: Ax = None, ci_prob: float = 0.95, band: bool = False, methods: Methods = None
    ) -> Drawn:
        """Draw the TOC curve.

        Parameters
        ----------
        ax, ci_prob, band, methods
            As in `Effect.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> ax = fit.targeting(2, best="lowest").plot()
        """
        return self.toc.plot(ax=ax, ci_prob=ci_prob, band=band, methods=methods)

    def __repr__(self) -> str:
        return display.effect_text(self._area)

    def _repr_html_(self) -> str:
        return display.effect_html(self._area)
