"""The minimum-area adaptive watershed on morphological reconstruction."""

from numbers import Integral

import numpy as np

from ..image.types import GradientLike, ImageLike
from ..io.read import read_flat
from ..utils.label_maps import connected_components
from ..utils.traits import traits
from ..utils.volumes import IN_3D
from ._morphology import TOP, erode, open_by_reconstruction
from .gradients import gradient_image
from .integer_steps import as_integer_steps

_SETTLED, _LAST_RADIUS = 1e-4, 30


@traits(connected=True, overlap=128)
def mr_maa_ws(
    image: ImageLike,
    gradient: GradientLike = "sobel",
    radius: int = 1,
    cleanup: int = 1,
    widen: int = 1,
) -> np.ndarray:
    """Compute few, large superpixels by a watershed after morphological reconstruction.

    This is the minimum-area adaptive watershed MR-MAA-WS, from sections 2.1 and 2.2.1 of the
    MDEDNet paper (doi:10.1080/10106049.2022.2038694). The gradient image is opened and then closed
    by reconstruction, with discs of radius 1, 2 and so on. The pointwise maximum is kept, until no
    pixel of it changes by 1e-4 or the radius is 30. Its regional minima are the seeds of the
    watershed.

    The text available to us lacks the paper's two algorithm listings, so these are our choices: the
    gradient is scaled to [0, 1] in 65,536 steps; connectivity is 4; the watershed floods the
    original gradient; and a region that the clean-up removes is flooded from its neighbours.

    Args:
        image: any source that `rg.read` accepts.
        gradient: as for `watershed`, such as the boundary map of a network.
        radius: the paper's k, in pixels. A minimum is a seed only if it contains a disc of this
            radius. An object without a seed joins a neighbour, even across a strong boundary.
        cleanup: a region that contains no disc of this radius is removed. This reduces several
            parallel contours along one boundary to a single contour. 0 disables it.
        widen: our addition. The first opening erases ridges under three pixels wide, such as those
            of a sharp boundary. So ridges are first widened by this radius. 0 is as in the paper.

    Returns:
        (H, W) int32 ids from 0, and -1 where the image is invalid.

    Examples:
        >>> halves = np.repeat([[0, 9]] * 8, 6, axis=1)
        >>> rg.superpixels.mr_maa_ws(halves)[0].tolist()
        [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1]
    """
    from skimage.morphology import local_minima
    from skimage.segmentation import watershed

    if not all(isinstance(r, Integral) and int(r) >= 0 for r in (radius, cleanup, widen)):
        raise ValueError(
            "`radius`, `cleanup` and `widen` must be whole numbers of pixels, 0 or more"
        )
    image = as_integer_steps(read_flat(image, "mr_maa_ws", IN_3D))
    valid, heights = image.valid, gradient_image(image, gradient)
    if not valid.any():
        return np.full(valid.shape, -1, np.int32)
    heights = np.where(valid, heights - np.nanmin(heights), 0)
    heights = (heights * (TOP / (heights.max() or 1))).round().astype(np.uint16)
    smoothed = reconstruct(~erode(~heights, widen), valid)

    def flood(seeds: np.ndarray, least: int) -> np.ndarray:
        return connected_components(
            watershed(heights, _holding(seeds, valid, least) + 1, mask=valid), valid
        )[0]

    walled = np.pad(np.where(valid, smoothed, np.inf), 1, constant_values=np.inf)
    minima = local_minima(walled, connectivity=1)[1:-1, 1:-1]
    labels = flood(connected_components(minima, minima)[0], radius)
    return flood(labels, cleanup) if cleanup else labels


def reconstruct(heights: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Adaptive morphological reconstruction (equations 3 to 5) of (H, W) uint16 heights."""
    highest = np.zeros_like(heights)
    for radius in range(1, _LAST_RADIUS + 1):
        opened = open_by_reconstruction(heights, valid, radius)
        closed = ~open_by_reconstruction(~opened, valid, radius) * valid
        before, highest = highest, np.maximum(highest, closed)
        if radius > 1 and (highest - before).max() < _SETTLED * TOP:
            break
    return highest


def _holding(labels: np.ndarray, valid: np.ndarray, radius: int) -> np.ndarray:
    """`labels` with -1 for each region in which no disc fits. A disc may exceed the image."""
    high = np.iinfo(np.int32).max
    lowest, highest = (erode(np.where(valid, sign * labels, high), radius) for sign in (1, -1))
    return np.where(np.isin(labels, labels[valid & (lowest == -highest)]), labels, -1)
