"""The names of the object features. Imports nothing heavy, so that a wrong name fails at once."""

import re

from ..utils import paths

PERCENTILES = (10, 25, 75, 90)
# Each is (first - second) / (first + second).
INDICES = {
    "ndvi": ("nir", "red"),  # Rouse et al. 1973
    "ndwi": ("green", "nir"),  # McFeeters 1996
    "mndwi": ("green", "swir1"),
    "ndbi": ("swir1", "nir"),
    "nbr": ("nir", "swir2"),
    "ndre": ("nir", "rededge"),
    "ngrdi": ("green", "red"),
}
EXTREMES = ("min", "max")
QUANTILES = ("median", *(f"p{one}" for one in PERCENTILES))
ELLIPSE = ("eccentricity", "orientation", "length", "width")
CENTROID = "centroid"  # as `pos`, which PyG's transforms may scale
MOMENTS = (*ELLIPSE, "compactness")
HULL = ("solidity", "rectangular_fit")
FLAT = ("orientation", "rectangular_fit")  # which a volume does not have
GLCM = ("glcm_contrast", "glcm_homogeneity", "glcm_entropy", "glcm_correlation")
DIFFERENCES = ("diff", "abs_diff")

GROUPS = {
    "spectral": (*EXTREMES, *QUANTILES),
    "indices": tuple(INDICES),
    "shape": (*MOMENTS, *HULL),
    "texture": GLCM,
    "neighbours": DIFFERENCES,
}
NOT_EXACT = (*QUANTILES, *HULL, *GLCM, *DIFFERENCES)


def zonal_name(raster: object) -> str:
    """The default start of the names of its zonal statistics."""
    word = re.sub(r"[\W_]+", "_", paths.stem(raster)).strip("_") if paths.is_path(raster) else ""
    if not word.isidentifier() or f"{word}_".startswith("edge_"):
        return f"zonal_{word}".rstrip("_")
    return word
