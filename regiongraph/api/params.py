"""`SegmentParams`: the options of `segment`, checked before any image is read."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..catalogue import SHIPPED
from ..engines.schedules import check_schedule
from ..engines.selection import ONE_LEVEL, Selection
from ..export.style import OutlineStyle
from ..features.names import FLAT, GROUPS
from ..features.request import ObjectFeatures
from ..image.types import (
    BandsLike,
    CriterionLike,
    LabelsLike,
    PolygonsLike,
    SuperpixelsLike,
    WindowLike,
)
from ..resolver import DEFAULT_SUPERPIXELS, built_in_name, names_code, unbound
from ..utils import paths
from ..utils.deferred import SchedulerLike
from ..utils.formats import check_volume_output
from ..utils.units import check_dtype_name, check_min_area, in_metres
from ..utils.volumes import check_spacing, not_for_volumes
from .object_size import check_object_size

if TYPE_CHECKING:
    from ..image.georeference import Georeference

Stop = tuple[int | None, Any]  # the `regions` and the `threshold` of one level


@dataclass(frozen=True)
class SegmentParams:
    """The keyword arguments of `rg.segment`, which are also the flags of the command."""

    regions: int | Sequence[int] | None = None
    threshold: float | Sequence[float] | Callable | None = None
    object_size: Any = None
    min_area: Any = None
    min_confidence: float | None = None
    objects_only: bool = False
    criterion: CriterionLike | None = None
    param: Mapping[str, Any] | None = None
    schedule: str | None = None
    superpixels: SuperpixelsLike | None = None
    superpixel_param: Mapping[str, Any] | None = None
    size: float | None = None
    tile: int | None = None
    overlap: int | None = None
    workers: int | None = None
    scheduler: SchedulerLike | None = None
    stack: bool = False
    bands: BandsLike | None = None
    window: WindowLike | None = None
    mask: LabelsLike | None = None
    nodata: float | str | None = None
    channel_axis: int | None = None
    mask_clouds: bool = False
    within: PolygonsLike | None = None
    standardise: bool = False
    band_weights: Sequence[float] | None = None
    features: str | Sequence[str] | None = None
    index: Mapping[str, Any] | None = None
    zonal: Any = None
    simplify: float | str = 0.0
    smooth: bool = False
    regularise: bool = False
    device: str = "cpu"
    dtype: Any = None
    overwrite: bool = False
    volume: bool = False
    spacing: Sequence[float] | None = None
    pairs: Any = None
    sample_window: WindowLike | None = None

    def __post_init__(self) -> None:
        _check_parameters("param", self.param, ("threshold", "regions"))
        self._scales_as_thresholds()
        levels_of(self.regions, self.threshold)
        if isinstance(self.object_size, str):
            in_metres("object_size", self.object_size, area=False)
        else:
            check_object_size(self.object_size)
        check_min_area(self.min_area)
        if self.selection and len(self.stops) > 1:
            raise ValueError(ONE_LEVEL)
        if self.pairs is not None and not paths.is_path(self.pairs):
            raise TypeError(f"`pairs` must be the path of a .geojson file, got {self.pairs!r:.60}")
        if self.pairs is not None and self.min_area and len(self.stops) > 1:
            raise ValueError(
                "with both `pairs` and `min_area`, levels may not be nested; give one value of "
                "`regions` or `threshold`"
            )
        check_schedule(self.schedule)
        if self.dtype is not None:
            check_dtype_name(self.dtype)
        self.style.check_levels(len(self.stops))
        check_band_weights(self.band_weights)
        self.object_features  # noqa: B018 (which checks them)
        _check_parameters("superpixel_param", self.superpixel_param, ("size",))
        if self.size is not None:
            if not (isinstance(self.size, Real) and 1 <= self.size < math.inf):
                raise ValueError(f"`size` must be a number of pixels, 1 or more; got {self.size!r}")
            if self.superpixels is None or (
                isinstance(self.superpixels, str) and self.superpixels == DEFAULT_SUPERPIXELS
            ):
                raise ValueError(
                    "the watershed has no `size`; add `superpixels='slic'`, or another method"
                )
        check_spacing(self.spacing, self.volume)
        for method in (self.criterion, self.superpixels):
            names_code(method)
            if paths.is_model(method):
                paths.check_exists(method)

    def _scales_as_thresholds(self) -> None:
        """Several scales of "multiresolution" are nested levels, as several thresholds are."""
        parameters, named = dict(self.param or {}), self.criterion
        named = named if isinstance(named, str | None) else built_in_name(unbound(named)[0]) or ""
        if not is_several(parameters.get("scale")) or named not in (None, "multiresolution"):
            return
        if named is None or self.has_stop:
            raise ValueError(
                "several values of `scale` are the levels of `criterion='multiresolution'`; name "
                "that, and leave out `regions` and `threshold`"
            )
        scales = _numbers("scale", parameters.pop("scale"), Real, 0, "a number of 0 or more")
        object.__setattr__(self, "threshold", [math.nextafter(s**2, -math.inf) for s in scales])
        object.__setattr__(self, "param", parameters)

    def in_pixels(self, georef: "Georeference | None") -> "SegmentParams":
        """With numbers of pixels in place of lengths and areas on the ground."""
        names = ("object_size", "min_area", "simplify")
        if not (texts := [name for name in names if isinstance(getattr(self, name), str)]):
            return self
        from ..export.map_units import in_pixels

        pixels = {n: in_pixels(n, getattr(self, n), georef, area=n == "min_area") for n in texts}
        return replace(self, **pixels)

    @property
    def style(self) -> OutlineStyle:
        return OutlineStyle(self.simplify, bool(self.smooth), bool(self.regularise))

    @cached_property
    def object_features(self) -> ObjectFeatures:
        return ObjectFeatures.of(self.features, self.index, self.zonal)

    @property
    def stops(self) -> list[Stop]:
        return levels_of(self.regions, self.threshold)

    @property
    def has_stop(self) -> bool:
        return self.regions is not None or self.threshold is not None

    @property
    def selection(self) -> Selection:
        return Selection(self.min_confidence, self.objects_only)

    @property
    def several_levels(self) -> bool:
        return is_several(self.regions) or is_several(self.threshold)

    @property
    def superpixel_params(self) -> dict[str, Any]:
        return {**(self.superpixel_param or {}), **given(size=self.size)}

    @property
    def reading(self) -> dict[str, Any]:
        """The arguments of `rg.read` that are given, except `mask`."""
        return given(
            bands=self.bands,
            window=self.window,
            nodata=self.nodata,
            channel_axis=self.channel_axis,
            mask_clouds=bool(self.mask_clouds) or None,
        )

    @property
    def asks_for_tiles(self) -> bool:
        options = self.tile, self.overlap, self.workers, self.scheduler, self.sample_window
        return any(option is not None for option in options)

    def check_for_volume(self, outputs: Sequence[Path]) -> None:
        if self.asks_for_tiles:
            raise not_for_volumes("tiled mode", "leave out `tile` and `workers`")
        for name in ("window", "within", "zonal", "mask_clouds", "pairs"):
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise not_for_volumes(f"`{name}`", "leave it out")
        if not set(names := self.object_features.names) >= set(GROUPS["shape"]):
            for name in sorted(set(FLAT) & set(names)):
                raise not_for_volumes(f"the feature {name}", "leave it out of `features`")
        for method in (self.criterion, self.superpixels):
            if isinstance(method, str) and method in SHIPPED:
                raise not_for_volumes(f"the model {method}", "name a classical method")
        self.style.check_for_volume()
        for path in outputs:
            check_volume_output(path)

    def check_for_stored(self, name: str) -> None:
        """A graph or a hierarchy takes no option that concerns an image."""
        unused = self.reading | given(
            superpixels=self.superpixels,
            superpixel_param=self.superpixel_param or None,
            size=self.size,
            mask=self.mask,
            stack=self.stack or None,
            within=self.within,
            standardise=self.standardise or None,
            band_weights=self.band_weights,
            spacing=self.spacing,
        )
        if unused:
            raise ValueError(
                f"{name} has its superpixels already; leave out `{next(iter(unused))}`, or start "
                "from the image"
            )
        if self.asks_for_tiles:
            raise ValueError(f"{name} is one graph already; tiled mode needs the image")


def given(**options: Any) -> dict[str, Any]:
    """Those that are not None."""
    return {name: value for name, value in options.items() if value is not None}


def is_several(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def levels_of(regions: Any, threshold: Any) -> list[Stop]:
    """The distinct levels, from fine to coarse. With neither argument, one that is (None, None)."""
    counts = _numbers("regions", regions, Integral, 1, "a whole number of at least 1")
    if callable(threshold):
        costs = [threshold]
    else:
        costs = _numbers("threshold", threshold, Real, -math.inf, "a number")
    if max(len(counts), len(costs)) > 1 and None not in (counts[0], costs[0]):
        raise ValueError("give several levels by `regions` or by `threshold`, not by both")
    return list(product(reversed(counts), costs))


def check_one_level(regions: Any, threshold: Any) -> Stop:
    stop, *more = levels_of(regions, threshold)
    if more:
        raise ValueError("give one level here; only `rg.segment` takes several")
    return stop


def check_band_weights(weights: Any) -> None:
    listed = weights.tolist() if hasattr(weights, "tolist") else weights
    if weights is not None and not (
        is_several(listed)
        and all(isinstance(one, Real) and 0 <= float(one) < math.inf for one in listed)
        and any(listed)
    ):
        raise ValueError(
            f"`band_weights` needs a number of 0 or more for each band, not all 0; got {weights!r}"
        )


def _numbers(name: str, value: Any, kind: type, least: float, wanted: str) -> list:
    if value is None:
        return [None]
    plain = value.tolist() if hasattr(value, "tolist") else value  # numpy's and torch's numbers
    values = list(plain) if is_several(plain) else [plain]
    if not (values and all(isinstance(one, kind) and one >= least for one in values)):  # type: ignore[operator]
        raise ValueError(f"`{name}` must be {wanted}, or several for several levels; got {value!r}")
    return sorted(set(map(int if kind is Integral else float, values)))


def _check_parameters(name: str, parameters: object, options: Sequence[str]) -> None:
    """The names in `options` have an argument of their own."""
    if parameters is None:
        return
    if not isinstance(parameters, Mapping):
        raise TypeError(f"`{name}` must be a dict from names to values, got {parameters!r}")
    for option in options:
        if option in parameters:
            raise ValueError(f"give `{option}={parameters[option]!r}`, and not through `{name}`")
