"""`ObjectFeatures`: those that `segment` is asked for. This imports no torch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..utils import paths
from .names import GROUPS, INDICES, NOT_EXACT, zonal_name


@dataclass(frozen=True)
class ObjectFeatures:
    """The arguments `features`, `index` and `zonal`, checked.

    Attributes:
        names: single features, without groups.
        any_indices: also every index whose bands are found by name.
        pairs: the two bands of indices, by name.
        rasters: those for zonal statistics, by name.
        limits: of the grey values of the texture, if they are not to come from the image.
    """

    names: tuple[str, ...] = ()
    any_indices: bool = False
    pairs: dict[str, Any] = field(default_factory=dict)
    rasters: dict[str, Any] = field(default_factory=dict)
    limits: Any = None

    @staticmethod
    def of(features: str | Sequence[str] | None, index: Any, zonal: Any) -> "ObjectFeatures":
        """From the arguments of `rg.segment`."""
        listed = features.split(",") if isinstance(features, str) else list(features or ())
        listed = [str(one).strip().replace("neighbors", "neighbours") for one in listed]
        single = [name for group in GROUPS.values() for name in group]
        if unknown := [name for name in listed if name not in (*GROUPS, *single)]:
            raise ValueError(
                f"`features` has no {unknown[0]!r}; give groups ({', '.join(GROUPS)}) or single "
                f"features ({', '.join(single)})"
            )
        if not isinstance(index, Mapping | None):
            raise TypeError(f"`index` must be a dict such as {{'ndvi': (4, 3)}}, got {index!r}")
        wanted = {one for name in listed if name != "indices" for one in GROUPS.get(name, [name])}
        names = tuple(name for name in single if name in wanted)
        return ObjectFeatures(names, "indices" in listed, dict(index or {}), named_rasters(zonal))

    def __bool__(self) -> bool:
        return bool(self.names or self.any_indices or self.pairs or self.rasters)

    def check_in_tiles(self) -> None:
        if refused := [name for name in self.names if name in NOT_EXACT]:
            rest = [name for name in self.names if name not in refused]
            rest += ["indices"] * self.any_indices
            raise ValueError(
                f"tiled mode does not support {', '.join(refused)}, since a region's parts in "
                "several tiles do not give them; "
                + (f"give `features={tuple(rest)!r}`" if rest else "leave out `features`")
                + ", or a `window` that fits in memory"
            )

    @property
    def named_indices(self) -> list[str]:
        """Those whose bands must be found by name."""
        return [name for name in self.names if name in INDICES and name not in self.pairs]


def named_rasters(zonal: Any) -> dict[str, Any]:
    """From the argument `zonal`."""
    if isinstance(zonal, Mapping):
        rasters = dict(zonal)
    else:
        listed = zonal if isinstance(zonal, list | tuple) else [] if zonal is None else [zonal]
        rasters = {zonal_name(raster): raster for raster in listed}
        if len(rasters) < len(listed):
            raise ValueError(
                "two rasters of `zonal` have the same name; name them, as in "
                "`zonal={'height': 'a/dsm.tif'}`"
            )
    for raster in filter(paths.is_path, rasters.values()):
        paths.check_exists(raster)
    return rasters
