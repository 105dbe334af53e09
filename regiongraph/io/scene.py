"""`Scene`: the bands and the window of one raster or a stack, chosen but not yet read."""

import copy
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..image.band_names import quality_layer
from ..image.canvas import Canvas
from ..image.georeference import Georeference, Window
from ..image.image import Image, Origin, new_image
from ..image.types import BandsLike, ImageLike, WindowLike
from ..utils.memory import check_memory
from ..utils.report import note, notice
from .readers.arrays import RGB
from .readers.band_choice import choose, quality_layers
from .readers.clouds import CLOUD_LAYERS, cloudy
from .readers.decode import Decoder
from .readers.open import opened
from .readers.raster import Band, Raster
from .readers.resample import read_onto
from .readers.stack import common_grid, named_bands

# A band file of a product whose stored values have an offset.
_IN_PRODUCT = re.compile(r"_N0[4-9]\d\d_.*\.SAFE|L[A-Z]\d\d_L2S[PR]_\w+_SR_B\d")


class Scene:
    """The arguments are those of `rg.read`. All of the attributes come from headers."""

    def __init__(
        self,
        rasters: list[Raster],
        bands: BandsLike | None,
        window: WindowLike | None,
        nodata: float | str | None,
        mask_clouds: bool = False,
    ) -> None:
        check_nodata(nodata)
        names = dict.fromkeys(raster.name for raster in rasters)
        self.name = rasters[0].name if len(names) == 1 else f"the stack of {len(names)} files"
        self.files = tuple(dict.fromkeys(file for raster in rasters for file in raster.files))
        self.decoders = [Decoder(raster, nodata) for raster in rasters]

        every = [(k, i) for k, part in enumerate(self.decoders) for i in range(len(part.bands))]
        self._tags = tags = named_bands(self.decoders)
        usual = [n for n, (k, i) in enumerate(every) if not self.decoders[k].is_alpha(i)]
        self._quality = quality_layers(tags) if bands is None else []
        if len(rasters) > 1 or rasters[0].cube:  # the bands of one file are the user's own choice
            usual = [n for n in usual if n not in self._quality and not tags[n].extra]
        chosen = choose(bands, tags, self.name) if bands is not None else usual
        if not chosen:
            raise ValueError(f"{self.name} has no reflective band; name one with `bands`")
        self._picks, self.bands = [every[n] for n in chosen], [tags[n] for n in chosen]
        self._chosen = bands is not None
        self.dtype = np.result_type(*(self.decoders[k].dtype([i]) for k, i in self._picks))
        self._clouds = self._cloud_layers(every) if mask_clouds else []

        # A product has the grid of the bands that are read, and not that of a finer one.
        used = {k for k, _ in self._picks}
        gridded = [raster for k, raster in enumerate(rasters) if k in used or not raster.unit]
        self.whole, self._georefs = common_grid(gridded, rasters)
        self.window = checked_window(window, self.whole, self.name)

    @property
    def georef(self) -> Georeference:
        return self.whole.cropped(self.window)

    @property
    def canvas(self) -> Canvas:
        return Canvas.of(self.files, self.whole)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.window.height, self.window.width, len(self.bands)

    @property
    def rgb(self) -> tuple[int, ...] | None:
        """The bands that are tagged red, green and blue."""
        return tuple(map(self._roles.index, RGB)) if set(RGB) <= set(self._roles) else None

    @property
    def _roles(self) -> list[str]:
        return [name if (name := b.undated.lower()) in RGB else b.colour for b in self.bands]

    def only(self, bands: list[int]) -> "Scene":
        """With some of its `bands`, counted from 0."""
        part = copy.copy(self)
        part._picks, part.bands = [self._picks[i] for i in bands], [self.bands[i] for i in bands]
        return part

    def within(self, window: Window) -> "Scene":
        part = copy.copy(self)
        part.window = window
        return part

    def stored(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Of one raster of ids or flags: its values as they are in the file, and their validity."""
        if len(self.decoders) > 1:
            what = self.name if self.name.startswith("the stack") else f"all layers of {self.name}"
            raise ValueError(f"labels or a mask must be a single raster, not {what}")
        self._check_memory(window)
        return self.decoders[0].stored([i for _, i in self._picks], window)

    def read(self, hint: bool = False) -> Image:
        """`hint` tells what is left out, and warns if a file has a fill without a nodata tag."""
        self._check_memory(self.window)
        if hint:
            self.announce()
        hint = hint and bool(self.files)
        if len(self.decoders) == 1:
            pixels, valid = self.decoders[0].read([i for _, i in self._picks], self.window, hint)
        else:
            pixels, valid = self._read_stack(hint)
        for k, i, layer in self._clouds:
            read = partial(self.decoders[k].stored, [i])
            values, inside = read_onto(read, self._georefs[k], self.georef, smooth=False)
            valid = valid & ~(inside & cloudy(layer, values[..., 0]))
        roles, rgb = self._roles, self.rgb
        part = None if self.window == self.whole.whole else (self.whole, self.window)
        names, georef = tuple(band.name for band in self.bands), self.georef
        origin = Origin(
            self.files, rgb, part, self._chosen, roles=tuple(roles) if any(roles) else ()
        )
        return new_image(pixels, valid, georef, names, origin)

    def announce(self) -> None:
        """Say which bands of a product or a stack are read, and in what unit."""

        def listed(bands: Iterable[Band]) -> str:
            return ", ".join(dict.fromkeys(band.undated for band in bands))

        if unit := self.decoders[self._picks[0][0]].raster.unit:
            others = listed(tag for tag in self._tags if tag.extra and not self._chosen)
            more = f"; left out, unless named in `bands`: {others}" if others else ""
            note(
                f"reading {listed(self.bands)} of {self.name}, whose optical bands are {unit}{more}"
            )
            return
        layers = [self._tags[n] for n in self._quality]
        if layers and layers[0] in self.bands:
            notice(
                f"{self.name} has quality layers ({listed(layers)}); leave them out with `bands`"
            )
        elif layers:
            notice(f"left out the quality layers {listed(layers)}; `bands` can select them")
        if len(self.decoders) > 1 and any(map(_IN_PRODUCT.search, self.files)):
            notice(
                "these are stored values, without the product's scale and offset; for reflectance, "
                "give its folder or archive, without `stack`"
            )

    def _cloud_layers(self, every: list[tuple[int, int]]) -> list[tuple[int, int, str]]:
        layers = [quality_layer(tag.undated) for tag in self._tags]
        found = [(*every[n], layer) for n, layer in enumerate(layers) if layer in CLOUD_LAYERS]
        if not found:
            raise ValueError(
                f"{self.name} has no layer for `mask_clouds` ({', '.join(CLOUD_LAYERS)}); give the "
                "whole product, or your own `mask`"
            )
        return found  # type: ignore[return-value]

    def _check_memory(self, window: Window) -> None:
        size = window.width * window.height * (2 * len(self.bands) * self.dtype.itemsize + 4)
        if size > 1e6:  # two copies while it is decoded, and masks
            check_memory(size, f"reading {self.name} ({window.width:,}x{window.height:,} pixels)")

    def _read_stack(self, hint: bool) -> tuple[np.ndarray, np.ndarray]:
        pixels = np.empty((*self.georef.shape, len(self.bands)), self.dtype)
        valid = np.ones(self.georef.shape, bool)
        for k in dict.fromkeys(k for k, _ in self._picks):
            slots = [n for n, pick in enumerate(self._picks) if pick[0] == k]
            read = partial(self.decoders[k].read, [self._picks[n][1] for n in slots], hint=hint)
            if self._georefs[k].matches(self.whole):
                pixels[..., slots], own = read(self.window)
            else:
                pixels[..., slots], own = read_onto(
                    read, self._georefs[k], self.georef, smooth=True
                )
            valid &= own
            hint = False  # the others would say the same
        return pixels, valid


@contextmanager
def open_scene(
    source: ImageLike,
    bands: BandsLike | None = None,
    window: WindowLike | None = None,
    nodata: float | str | None = None,
    channel_axis: int | None = None,
    mask_clouds: bool = False,
) -> Iterator[Scene]:
    with opened(source, channel_axis) as rasters:
        yield Scene(rasters, bands, window, nodata, mask_clouds)


def check_nodata(nodata: object) -> None:
    if not (nodata is None or nodata == "off" or isinstance(nodata, Real)):
        raise ValueError(f"`nodata` must be a number or 'off', got {nodata!r}")


def checked_window(
    window: Any, georef: Georeference, name: str, argument: str = "window"
) -> Window:
    if window is None:
        return georef.whole
    numbers = np.asarray(window.flatten() if hasattr(window, "flatten") else window)
    if numbers.shape != (4,) or numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        raise ValueError(
            f"`{argument}` must be (column, row, width, height) in pixels, got {window!r}"
        )
    corners = np.round([numbers[:2], numbers[:2] + numbers[2:]])
    start, end = corners.clip(0, georef.shape[::-1]).astype(int)
    where = f"the window {', '.join(f'{n:.9g}' for n in numbers)} (column, row, width, height)"
    size = f"{name}, which is {georef.shape[1]}x{georef.shape[0]}"
    if (end <= start).any():
        raise ValueError(
            f"{where} holds no pixel of {size}; give `{argument}` in pixels from the top left"
        )
    if (corners != [start, end]).any():
        warnings.warn(f"{where} reaches beyond {size}, and is cut to fit", stacklevel=2)
    return Window(*start.tolist(), *(end - start).tolist())
