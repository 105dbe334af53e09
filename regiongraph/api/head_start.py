"""Finding and measuring the default superpixels while torch is imported, which takes seconds."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from .. import criteria
from ..catalogue import SHIPPED
from ..image.image import Image
from .params import SegmentParams

# Waits for the label map, and for the arrays of its graph.
HeadStart = Callable[[], tuple[np.ndarray, dict[str, np.ndarray]]]
_WORTH_IT = 500_000  # pixels


@contextmanager
def head_start(
    image: Image | None, labels: object, params: SegmentParams
) -> Iterator[HeadStart | None]:
    """None unless it is sure that the graph will be that of the plain watershed of `image`."""
    name = "contrast" if params.criterion is None else params.criterion
    classical = isinstance(name, str) and name in criteria.__all__ and name not in SHIPPED
    options = labels, params.within, params.band_weights, params.superpixel_params or None
    plain = classical and all(one is None for one in options) and not params.standardise
    worth_it = image is not None and image.valid.size > _WORTH_IT and "torch" not in sys.modules
    if image is None or not (plain and worth_it and params.device == "cpu") or params.volume:
        yield None
        return
    from ..superpixels import watershed
    from ..superpixels.measure_cpu import measure_arrays

    def run(image: Image) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return (found := watershed(image)), measure_arrays(image.pixels, found)

    # Loading the kernels imports modules and filters warnings, which two threads must not do.
    run(Image(image.pixels[:16, :16], image.valid[:16, :16]))
    with ThreadPoolExecutor(1) as thread:
        yield thread.submit(run, image).result
