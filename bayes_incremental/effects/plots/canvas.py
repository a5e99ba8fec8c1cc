"""The panels of one plot: on a new figure, or on the Axes that the user gave."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import DataError
from ..axes import Ax, Drawn, Page
from .fonts import supply_fonts
from .style import AS_TYPED, wrap

_MOST_PANELS = 36
_PANEL_WIDTH = 3.1  # Inches, as are all sizes here.
_LETTERS_PER_INCH = 14


class Canvas:
    """Axes for `count` panels. If the user gave one Axes and `can_merge`, they all share it."""

    def __init__(
        self,
        ax: Ax,
        count: int = 1,
        *,
        can_merge: bool = False,
        height: float | None = None,
        share: tuple[bool, bool] = (True, True),
    ) -> None:
        self._is_new = ax is None or isinstance(ax, Page)
        self._share, self._columns = share, 1
        page = ax if isinstance(ax, Page) else None
        self.axes = self._new(page, count, height) if self._is_new else _given(ax, count, can_merge)
        self.merged = len(self.axes) < count
        self.figure: Any = self.axes[0].figure

    def __getitem__(self, panel: int) -> Axes:
        return self.axes[0 if self.merged else panel]

    @property
    def drawn(self) -> Drawn:
        """What a plot returns, once its labels have their fonts."""
        supply_fonts(self.figure)
        return self.axes[0] if len(self.axes) == 1 else np.array(self.axes, object)

    def title(self, panel: int, text: str) -> None:
        """Empty text leaves any title that the user gave."""
        if text:
            ax = self[panel]
            ax.set_title(wrap(text, _room(ax)[0]), fontsize="medium", **AS_TYPED)

    def label(self, x: str, y: str = "", *, everywhere: bool = False) -> None:
        """On a new figure only the outer panels get labels, unless x must be `everywhere`."""
        for i, ax in enumerate(self.axes):
            across, up = _room(ax)
            if everywhere or not self._is_new or i + self._columns >= len(self.axes):
                ax.set_xlabel(wrap(x, across), **AS_TYPED)
                ax.tick_params(labelbottom=True)
            if not self._is_new or i % self._columns == 0:
                ax.set_ylabel(wrap(y, up), **AS_TYPED)

    def legend(self, entries: Mapping[str, object], title: str | None = None) -> None:
        """The legend goes above a new figure, where it hides nothing, or else in the first Axes."""
        owner: Any = self.axes[0]
        place = {}
        if self._is_new:
            needed = sum(len(text) + 8 for text in entries) / _LETTERS_PER_INCH
            columns = len(entries) if needed < self.figure.get_figwidth() else 1
            owner, place = self.figure, {"loc": "outside upper center", "ncols": columns}
            self.figure.set_figheight(self.figure.get_figheight() + 0.2 * len(entries) / columns)
        legend = owner.legend(
            list(entries.values()),
            list(entries),
            title=title,
            frameon=False,
            fontsize="small",
            title_fontsize="small",
            **place,
        )
        for text in (*legend.get_texts(), legend.get_title()):
            text.set(**AS_TYPED)

    def _new(self, page: Page | None, count: int, height: float | None) -> list[Axes]:
        if count > _MOST_PANELS:
            raise DataError(
                f"This plot would have {count} panels, one for each value of δ or of a variable "
                "in `by`. Ask for fewer values of δ, or for fewer points with `at`."
            )
        most = max(int(page.width / _PANEL_WIDTH), 1) if page else 3 + (count > 9)
        rows = -(-count // most)
        self._columns = columns = -(-count // rows)
        width = page.width if page else max(6.4, _PANEL_WIDTH * columns + 0.6)
        if height is None:
            height = min(0.6 * width, 3.7) if count == 1 else 2.5
        options: dict[str, Any] = {"figsize": (width, rows * height + 0.5), "layout": "constrained"}
        if page:
            figure = Figure(**options)
        else:
            from matplotlib import pyplot

            figure = pyplot.figure(**options)
        sharex, sharey = self._share
        axes = list(np.ravel(figure.subplots(rows, columns, sharex=sharex, sharey=sharey)))
        for spare in axes[count:]:
            spare.remove()
        for ax in axes[:count]:
            ax.spines[["top", "right"]].set_visible(False)
        return axes[:count]


def _given(ax: Ax, count: int, can_merge: bool) -> list[Axes]:
    axes = list(np.ravel(np.asarray(ax, object)))
    if not all(isinstance(one, Axes) for one in axes):
        raise DataError(f"ax is a {type(ax).__name__}. Pass matplotlib Axes, or leave it out.")
    if len(axes) < count and not (can_merge and len(axes) == 1):
        raise DataError(
            f"This plot has {count} panels, and ax has {len(axes)}. Pass {count} Axes, or leave "
            "ax out."
        )
    return axes[:count]


def _room(ax: Axes) -> np.ndarray:
    """Roughly how many letters fit along each side."""
    return np.maximum(_LETTERS_PER_INCH * np.array(ax.bbox.size) / ax.figure.dpi, 20)
