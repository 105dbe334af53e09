"""From a length or an area on the ground, such as "2m" or "0.5ha", to pixels."""

from typing import Any

import numpy as np

from ..image.georeference import Georeference
from ..image.ground import pixel_steps
from ..utils.report import notice
from ..utils.units import in_metres
from ..utils.volumes import check_flat


def in_pixels(name: str, value: Any, georef: Georeference | None, area: bool = False) -> Any:
    """The argument `name`, a length or an `area`. Only text has a unit; a number is in pixels.

    Where pixels differ in size, an area holds at least, and a length at most, everywhere.
    """
    if not isinstance(value, str):
        return value
    if georef is not None:
        check_flat(georef.shape, f"`{name}={value!r}`", "give a number of voxels")
    amount, steps = in_metres(name, value, area), pixel_steps(georef)
    if not len(steps):
        raise ValueError(
            f"`{name}={value!r}` needs the size of a pixel, but the image has no CRS that gives "
            "it; give a number of pixels, or assign the CRS"
        )
    areas = np.linalg.norm(np.cross(steps[:, 0], steps[:, 1]), axis=1)
    if areas.max() > 1.2 * areas.min():
        notice(
            f"pixels cover from {areas.min():,.4g} to {areas.max():,.4g} m², so `{name}` is taken "
            f"where they are {'smallest' if area else 'largest'}; reproject the image for one size"
        )
    pixels = amount / (areas.min() if area else np.linalg.norm(steps, axis=2).max())
    return float(f"{pixels:.7g}")  # so that rounding does not cost a pixel
