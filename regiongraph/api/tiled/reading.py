"""Reading windows of a scene, with the parts of its labels and other rasters that go with them."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from ...features.zones import Zones
from ...image.georeference import Georeference, Window
from ...image.image import Image, georeference_of, new_image, origin_of
from ...image.types import LabelsLike
from ...io.annotations.parcels import Parcels
from ...io.annotations.polygons import NoOverlap
from ...io.scene import Scene, open_scene
from ...rag.build_graph import own_labels
from ...utils import paths
from ...utils.formats import IMAGE_INPUTS
from .request import TiledRequest


class WindowData(NamedTuple):
    """`superpixels` are a function, or a map of ids.

    Attributes:
        superpixel_params, parameters: those of a `TiledRequest`.
        rows: (H, W) the polygon of `within` at each pixel, or None.
        windows: the images that `image` is stacked from.
        edits: (H, W) the `Corrections.zones`, or None.
    """

    image: Image
    superpixels: Any
    superpixel_params: dict[str, Any]
    parameters: dict[str, Any]
    rows: np.ndarray | None
    windows: list[Image]
    edits: np.ndarray | None = None

    def zones(self, labels: np.ndarray) -> list[Zones]:
        """The part of a label map of `image` in each window."""
        zones, top = [], 0
        for image in self.windows:
            height, width = image.valid.shape
            part = labels[top : top + height, :width]
            zones.append(Zones(part, georeference_of(image), origin_of(image)))
            top += height + 1
        return zones


def read_windows(request: TiledRequest, windows: Sequence[Window]) -> WindowData:
    """Several windows are stacked vertically, with a row of invalid pixels between them."""
    # The calling process has already shown the warnings about these files.
    with warnings.catch_warnings(action="ignore"), request.source.opened() as (scene, reader):
        images, labels = list(map(reader.read, windows)), request.superpixels
        rows = None
        if request.within is not None:
            each = [_rows(request.within, image) for image in images]
            images, rows = list(map(request.within.inside, images, each)), _stacked(each)
        if not callable(labels):
            own = [_labels(labels, image) for image in images]
            hidden = ~_stacked([~np.ma.getmaskarray(ids) for ids in own])
            labels = np.ma.array(_stacked([ids.data for ids in own]), mask=hidden)
        superpixel_params, parameters = (
            {name: _cut(value, scene, windows) for name, value in given.items()}
            for given in (request.superpixel_params, request.parameters)
        )
    return WindowData(_one_image(images), labels, superpixel_params, parameters, rows, images)


def _rows(parcels: Parcels, image: Image) -> np.ndarray:
    try:
        return parcels.rows(georeference_of(image))
    except NoOverlap:
        return np.zeros(image.valid.shape, np.int64)


def _labels(source: LabelsLike, image: Image) -> np.ma.MaskedArray:
    try:
        return own_labels(source, image).ids
    except NoOverlap:
        return np.ma.array(np.zeros(image.valid.shape, np.int64), mask=True)


def _cut(value: Any, scene: Scene, windows: Sequence[Window]) -> Any:
    """A parameter on the scene's grid, cropped to the windows; any other unchanged."""
    shape = scene.georef.shape
    if isinstance(value, torch.Tensor) and value.shape[-2:] == shape:
        last = value.detach().cpu().movedim((-2, -1), (0, 1)).numpy()
        return torch.from_numpy(_cut(last, scene, windows)).movedim((0, 1), (-2, -1))
    if isinstance(value, np.ndarray) and value.shape[:2] == shape:
        return _stacked([value[window.slices] for window in windows])
    if isinstance(value, Image) or (paths.suffix(value) in IMAGE_INPUTS and paths.exists(value)):
        with open_scene(value) as other:
            if other.whole.matches(scene.whole):
                windows = [window.moved(*scene.window[:2]) for window in windows]
            else:
                other.whole.check(other.name, scene.georef, "the image")
            return _one_image([other.within(window).read() for window in windows])
    return value


def _one_image(images: Sequence[Image]) -> Image:
    if len(images) == 1:
        return images[0]
    pixels, valid = (_stacked([getattr(one, key) for one in images]) for key in ("pixels", "valid"))
    origin = replace(origin_of(images[0]), part=None)
    return new_image(pixels, valid, Georeference(valid.shape), images[0].names, origin)


def _stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Stacked vertically, with zeros between them and to the right of the narrower ones."""
    tops = np.cumsum([0, *(len(array) + 1 for array in arrays)])
    width, first = max(array.shape[1] for array in arrays), arrays[0]
    whole = np.zeros((tops[-1] - 1, width, *first.shape[2:]), np.result_type(*arrays))
    for top, array in zip(tops, arrays, strict=False):
        whole[top : top + len(array), : array.shape[1]] = array
    return whole
