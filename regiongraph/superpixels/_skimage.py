"""scikit-image's methods, for any bands, units and mask, with one `size` for all.

Each takes anything that `rg.read` takes, and gives (H, W) int32 ids from 0, with -1 where the
image is invalid. Colour differences are root mean squares over the bands, as shares of the image's
range from the 1st to the 99th percentile.
"""

import warnings
from collections.abc import Callable

import numpy as np

from ..image.image import Image, is_volume
from ..image.types import GradientLike, ImageLike
from ..io.read import read, read_flat
from ..io.readers.nodata import fill_invalid
from ..utils.global_stats import scene_wide
from ..utils.label_maps import connected_components
from ..utils.traits import traits
from ..utils.volumes import IN_3D, relative_spacing
from ._levels import check_parameters
from ._small_slic import slic_ids
from .gradients import gradient_image


@traits(connected=True, grid_seeds=True, value_bytes=10)
def slic(image: ImageLike, size: float = 100, compactness: float = 0.1) -> np.ndarray:
    """Compute SLIC superpixels: compact regions, by k-means on band values and position.

    SLIC is simple linear iterative clustering (Achanta et al. 2012, doi:10.1109/TPAMI.2012.120).
    In a volume it gives supervoxels, which are compact in the units of its `spacing`.

    Args:
        size: the target area, in pixels.
        compactness: the colour difference that has the same weight as a distance of one superpixel
            width, as a fraction of the image's value range. Speckle and noise need about 1; there
            is a warning if they leave far fewer superpixels than `size` asks for.

    Examples:
        >>> int(rg.superpixels.slic(np.zeros((20, 20)), size=100).max()) + 1
        4
    """

    def segment(values: np.ndarray) -> np.ndarray:
        # It scales by the extremes, where one glint would flatten all other contrast.
        weight = compactness / ((values.max() - values.min()) or 1)
        count = max(1, round(values[..., 0].size / size))
        if is_volume(source):
            return _supervoxels(values, size, weight, relative_spacing(source.spacing, 3))
        return slic_ids(values, count, weight)

    source = read(image)
    labels = _run(segment, source, size, compactness=compactness)
    if _lost_to_noise(source, labels, size):
        warnings.warn(  # a fixed text, so that a dataset shows it once
            "SLIC gave fewer than half of the superpixels that `size` asks for, because speckle "
            "or noise breaks them up and the fragments are joined; raise the superpixel parameter "
            f"`compactness` from {compactness:g} to about {max(1, 5 * compactness):g}, or smooth "
            "the image",
            stacklevel=2,
        )
    return labels


@traits(connected=True, pixel_bytes=230)
def felzenszwalb(image: ImageLike, size: float = 100, sigma: float = 0.8) -> np.ndarray:
    """Compute superpixels of any shape that follow image edges, by graph-based segmentation.

    The source is Felzenszwalb and Huttenlocher 2004 (doi:10.1023/B:VISI.0000022288.19776.77).

    Args:
        size: the target mean area, in pixels. It sets the method's scale and minimum size. The
            result is usually within a factor of two of it, but flat areas are not split.
        sigma: the width of the Gaussian smoothing that is applied first, in pixels.

    Examples:
        >>> halves = np.repeat([[0, 9]] * 8, 4, axis=1)
        >>> rg.superpixels.felzenszwalb(halves, size=16, sigma=0)[0].tolist()
        [0, 0, 0, 0, 1, 1, 1, 1]
    """
    from skimage import segmentation

    def segment(values: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Got image with third dimension")
            ids = segmentation.felzenszwalb(values, np.sqrt(size), sigma, round(size / 3))
        return _without_crumbs(ids, size / 10)

    if not 0 <= sigma < np.inf:
        raise ValueError(f"`sigma` must be 0 or more pixels, got {sigma}")
    return _run(segment, read_flat(image, "felzenszwalb", IN_3D), size)


@traits(connected=True, value_bytes=10)
def quickshift(image: ImageLike, size: float = 100, compactness: float = 0.1) -> np.ndarray:
    """Compute superpixels by quick shift, as the modes of the density in colour and position.

    The run time grows with `size`. The source is Vedaldi and Soatto 2008
    (doi:10.1007/978-3-540-88693-8_52).

    Args:
        size: the target mean area, in pixels. It sets the kernel width and the maximum link length.
            The result is usually within a factor of two of it.
        compactness: as for `slic`.

    Examples:
        >>> ids = rg.superpixels.quickshift(np.repeat([[0, 9]] * 8, 4, axis=1), size=16)
        >>> set(ids[:, :4].flat) & set(ids[:, 4:].flat)
        set()
    """
    from skimage import segmentation

    def segment(values: np.ndarray) -> np.ndarray:
        width = np.sqrt(size / 3)
        scaled = values.astype(np.float64) * width / compactness / 4
        ids = segmentation.quickshift(scaled, 1, max(width / 5, 1), width, convert2lab=False, rng=0)
        return _without_crumbs(ids, size / 10)

    return _run(segment, read_flat(image, "quickshift", IN_3D), size, compactness=compactness)


@traits(connected=True, grid_seeds=True)
def compact_watershed(
    image: ImageLike, size: float = 100, compactness: float = 0.1, gradient: GradientLike = "sobel"
) -> np.ndarray:
    """Compute compact superpixels by a watershed from a regular grid of seeds.

    The source is Neubert and Protzel 2014 (doi:10.1109/ICPR.2014.181).

    Args:
        size: the target area, in pixels.
        compactness: the gradient magnitude that has the same weight as a distance of one superpixel
            width, as a fraction of the gradient's 99th percentile.
        gradient: as for `watershed`.

    Examples:
        >>> int(rg.superpixels.compact_watershed(np.zeros((20, 20)), size=100).max()) + 1
        4
    """
    from skimage import segmentation

    def segment(values: np.ndarray) -> np.ndarray:
        heights = values[..., 0]
        count = max(1, round(heights.size / size))
        width = np.sqrt(size) if heights.ndim == 2 else np.cbrt(size)
        return segmentation.watershed(heights, count, compactness=compactness / width)

    image = read(image)
    return _run(
        segment, Image(gradient_image(image, gradient), image.valid), size, compactness=compactness
    )


def _supervoxels(
    values: np.ndarray, size: float, compactness: float, spacing: tuple[float, ...]
) -> np.ndarray:
    """scikit-image seeds evenly in voxels, so a thick slice is repeated to make those cubes."""
    from skimage.segmentation import slic

    repeats = [round(side) for side in spacing]
    for axis, times in enumerate(repeats):
        values = values.repeat(times, axis) if times > 1 else values
    count = max(1, round(values[..., 0].size / size / np.prod(repeats)))
    rest = np.divide(spacing, repeats)
    ids = slic(values, count, compactness, spacing=rest, convert2lab=False, channel_axis=-1)
    return ids[tuple(slice(times // 2, None, times) for times in repeats)]


def _run(segment: Callable, image: Image, size: float, compactness: float = 1) -> np.ndarray:
    check_parameters(size, compactness)
    if not image.valid.any():
        return np.full(image.valid.shape, -1, np.int32)
    return connected_components(segment(_scaled(image)), image.valid)[0]


def _lost_to_noise(image: Image, labels: np.ndarray, size: float) -> bool:
    """Whether there are far too few superpixels. Fine texture also loses some, which is normal."""
    area = int(np.count_nonzero(image.valid))
    if area <= 32 * 32 or area < 16 * size:  # too few to judge
        return False
    share = (int(labels.max()) + 1) * size / area
    return share < 0.1 or (share < 0.5 and share < 0.9 - _neighbour_correlation(image))


def _neighbour_correlation(image: Image) -> float:
    """0 for white noise, and from 0.7 in photos and satellite scenes."""
    width = image.valid.shape[-1]
    pixels, valid = image.pixels.reshape(-1, image.pixels.shape[-1]), image.valid.ravel()
    some = np.flatnonzero(valid)[:: max(1, np.count_nonzero(valid) // 20_000)]
    first, second = np.tile(some, 2), np.concatenate([some + 1, some + width]) % len(valid)
    a, b = (pixels[side[valid[second]]].astype(float) for side in (first, second))
    if not len(a) or not (variance := a.var(axis=0).mean()):
        return 1.0
    return float(1 - np.square(a - b).mean() / (2 * variance))


def _scaled(image: Image) -> np.ndarray:
    """(H, W, C) float32 in which the image's range is a distance of 1, and holes are filled."""
    pixels, whole = image.pixels, image.valid.all()
    inside = pixels.reshape(-1, pixels.shape[-1]) if whole else pixels[image.valid]
    low, high = _percentiles(inside[:: max(1, len(inside) // 250_000)])
    span = (high - low) or (float(inside.max()) - float(inside.min())) or 1.0
    low, span = scene_wide("stretch", (low, span))
    # SLIC's own `mask` seeds by k-means, at a cost quadratic in the superpixels, and the others
    # have none. Filling holes serves them all.
    values = pixels if whole else fill_invalid(pixels, image.valid)
    return ((values - low) / (span * np.sqrt(values.shape[-1]))).astype(np.float32)


def _percentiles(values: np.ndarray) -> list[np.float64]:
    """The 1st and the 99th, exactly as numpy's, whose fixed cost is that of sorting 20,000."""
    if values.size > 20_000:
        return list(np.percentile(values.astype(float), [1, 99]))
    ordered, last, ends = np.sort(values, axis=None), values.size - 1, []
    for share in (0.01, 0.99):
        index, part = divmod(last * share, 1)
        a, b = float(ordered[int(index)]), float(ordered[min(int(index) + 1, last)])
        ends.append(np.float64(a + (b - a) * part if part < 0.5 else b - (b - a) * (1 - part)))
    return ends


def _without_crumbs(ids: np.ndarray, least: float) -> np.ndarray:
    """Regions that join at corners leave tiny 4-connected components; join each to the nearest."""
    from skimage.segmentation import watershed

    labels = connected_components(ids, np.ones(ids.shape, bool))[0]
    large = (np.bincount(labels.ravel()) >= least)[labels]
    return watershed(np.zeros(ids.shape), (labels + 1) * large) if large.any() else labels
