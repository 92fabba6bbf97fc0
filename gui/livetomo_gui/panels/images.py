"""Numbers as colours: the paper's colour at zero, and one hue for each sign."""

import numpy as np
from PyQt6.QtGui import QColor

from livetomo.arrays import Array, Reals
from livetomo_gui.theme import Theme


def colours(values: Reals, limit: float, theme: Theme) -> Array:
    """Return an RGB image. What is not finite is grey."""
    paper, grey, above, below = (
        np.array(QColor(c).getRgb()[:3], dtype=float)
        for c in (theme.paper, theme.rule, *theme.hues[:2])
    )
    share = np.clip(values / limit, -1, 1)[..., None]
    image = paper + np.abs(share) * (np.where(share > 0, above, below) - paper)
    return np.asarray(np.where(np.isfinite(share), image, grey).astype(np.uint8))
