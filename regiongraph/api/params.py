"""`SegmentParams`: the options of `segment`, checked before any image is read."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Integral, Real
from typing import Any

from ..engines.schedules import check_min_area, check_schedule
from ..image.types import BandsLike, CriterionLike, LabelsLike, SuperpixelsLike, WindowLike
from ..resolver import DEFAULT_SUPERPIXELS, names_code
from ..utils import paths
from ..utils.deferred import SchedulerLike
from ..utils.formats import check_simplify
from .object_size import check_object_size
from .selection import ONE_LEVEL, Selection

Stop = tuple[int | None, Any]  # the `regions` and the `threshold` of one level


@dataclass(frozen=True)
class SegmentParams:
    """The keyword arguments of `rg.segment`, which are also the flags of the command."""

    regions: int | Sequence[int] | None = None
    threshold: float | Sequence[float] | Callable | None = None
    object_size: float | None = None
    min_area: float | None = None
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
    simplify: float = 0.0
    device: str = "cpu"
    overwrite: bool = False

    def __post_init__(self) -> None:
        levels_of(self.regions, self.threshold)
        check_object_size(self.object_size)
        check_min_area(self.min_area)
        if self.selection and len(self.stops) > 1:
            raise ValueError(ONE_LEVEL)
        check_schedule(self.schedule)
        check_simplify(self.simplify)
        _check_parameters("param", self.param, ("threshold", "regions"))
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
        for method in (self.criterion, self.superpixels):
            names_code(method)
            if paths.is_model(method):
                paths.check_exists(method)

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
            bands=self.bands, window=self.window, nodata=self.nodata, channel_axis=self.channel_axis
        )

    @property
    def asks_for_tiles(self) -> bool:
        options = self.tile, self.overlap, self.workers, self.scheduler
        return any(option is not None for option in options)

    def check_for_stored(self, name: str) -> None:
        """A graph or a hierarchy takes no option that concerns an image."""
        unused = self.reading | given(
            superpixels=self.superpixels,
            superpixel_param=self.superpixel_param or None,
            size=self.size,
            mask=self.mask,
            stack=self.stack or None,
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
