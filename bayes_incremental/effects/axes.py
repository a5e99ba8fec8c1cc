"""What plots take and give. Naming these types loads no plotting library."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Page:
    """Pass as `ax` for a figure of this width that pyplot does not know, and so never shows."""

    width: float


type Drawn = Axes | np.ndarray  # One Axes, or an array with one for each panel.
type Ax = Drawn | Sequence[Axes] | Page | None
