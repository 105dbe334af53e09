"""`OutlineStyle`: what is done to the staircase outlines of pixels. This imports nothing heavy."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..utils.units import check_simplify
from ..utils.volumes import not_for_volumes

if TYPE_CHECKING:
    from ..image.georeference import Georeference


@dataclass(frozen=True)
class OutlineStyle:
    """The arguments of `rg.write`. False if it leaves the outlines as they are."""

    simplify: Any = 0.0
    smooth: bool = False
    regularise: bool = False

    def __post_init__(self) -> None:
        check_simplify(self.simplify)
        if self.regularise and (self.smooth or self.simplify):
            other = "smooth" if self.smooth else "simplify"
            raise ValueError(f"`{other}` would undo the right angles of `regularise`; give one")

    def __bool__(self) -> bool:
        return bool(self.simplify or self.smooth or self.regularise)

    def check_for_volume(self) -> None:
        for name in ("simplify", "smooth", "regularise"):
            if getattr(self, name):
                raise not_for_volumes(f"`{name}`", "leave it out")

    def check_levels(self, count: int) -> None:
        if self.regularise and count > 1:
            raise ValueError("`regularise` applies to one level; give one value of `regions`")

    def in_pixels(self, georef: "Georeference") -> "OutlineStyle":
        if not isinstance(self.simplify, str):
            return self
        from .map_units import in_pixels

        return replace(self, simplify=in_pixels("simplify", self.simplify, georef))
