"""The report's plots, as image data."""

import base64
import io
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..effects.axes import Drawn, Page
from ..runtime.global_state import SharedContext

_WIDE, _NARROW = Page(7.6), Page(4.2)
_ONE_AT_A_TIME = threading.Lock()  # Parts of matplotlib are not safe on threads.
_SVG_SETTINGS = SharedContext(
    lambda: rc_context({"svg.hashsalt": "report", "svg.fonttype": "path"})
)


@dataclass(frozen=True)
class Picture:
    """A plot as data URLs. One `narrow` panel suits any screen, and several need a `wide` form."""

    narrow: str
    wide: str | None

    @classmethod
    def of(cls, plot: Callable[..., Drawn]) -> Self:
        with _ONE_AT_A_TIME:
            first, *others = np.ravel(np.array(plot(ax=_NARROW)))
            wide = _data_url(np.ravel(np.array(plot(ax=_WIDE)))[0].figure) if others else None
            return cls(_data_url(first.figure), wide)


def _data_url(figure: Figure) -> str:
    # Left in place, the engine would lay the figure out twice, which takes most of the time.
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
    image = io.BytesIO()
    # With no date and no random names in it, the same fit gives the same file.
    with _SVG_SETTINGS:
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
