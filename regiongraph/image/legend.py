"""`Legend`: the name, number and colour of each class of a map."""

import colorsys
import re
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

COLOUR = re.compile("#[0-9A-Fa-f]{6}")
# The colours that readers of a land-cover map expect, by a word in the name of the class.
_USUAL = {
    "#2C6FD1": "water sea lake river ocean pond",
    "#1B6B2E": "forest tree wood woodland",
    "#9BD156": "grass grassland meadow pasture herbaceous vegetation lawn",
    "#F2C84B": "crop cropland agriculture arable field farmland",
    "#D6402F": "building built urban roof settlement house",
    "#5C5C66": "road street impervious asphalt paved",
    "#C9A67A": "bare barren soil sand rock",
    "#8C8F3A": "shrub shrubland scrub heath",
    "#3FB5A8": "wetland marsh swamp mangrove",
    "#F0F4FA": "snow ice cloud",
    "#26222E": "shadow",
}


class Legend(NamedTuple):
    names: tuple[str, ...]
    values: tuple[int, ...]
    colours: tuple[str, ...]

    @staticmethod
    def of(
        classes: int | Sequence[str],
        values: Sequence[int] | None = None,
        colours: Sequence[str] | None = None,
    ) -> "Legend":
        """A name that is a number or a colour is also the class's default value or colour."""
        names = tuple(map(str, range(1, classes + 1) if isinstance(classes, int) else classes))
        if isinstance(classes, str) or not 2 <= len(set(names)) == len(names) <= 255:
            raise ValueError(f"give from 2 to 255 classes with distinct names, got {classes!r:.99}")
        if values is None:
            numbers = all(name.isdecimal() for name in names)
            values = list(map(int, names)) if numbers else range(1, len(names) + 1)
        if colours is None:
            own = all(map(COLOUR.fullmatch, names))
            colours = names if own else [_far_apart(i) for i in range(len(names))]
        fit = all(isinstance(value, Integral) and 0 <= value < 65535 for value in values)
        if not (fit and len(set(values)) == len(values) == len(names)):
            raise ValueError(
                f"each class needs a number of its own from 0 to 65,534, got {list(values)!r:.99}"
            )
        if len(colours) != len(names) or not all(COLOUR.fullmatch(str(one)) for one in colours):
            raise ValueError(f"each class needs a colour as '#RRGGBB', got {colours!r:.99}")
        return Legend(names, tuple(map(int, values)), tuple(one.upper() for one in colours))

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint8 if max(self.values) < 255 else np.uint16)

    @property
    def nodata(self) -> int:
        return int(np.iinfo(self.dtype).max) if 0 in self.values else 0

    @property
    def rgb(self) -> np.ndarray:
        """(K, 3) bytes."""
        return np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours], np.uint8)


def usual_colours(names: Sequence[str]) -> list[str]:
    """Blue for water and so on, each colour once. Other classes get ones far from all before."""
    colours: dict[str, str] = {name: name for name in names if COLOUR.fullmatch(name)}
    for name in (name for name in names if name not in colours):
        words = re.findall("[a-z]+", name.lower())
        for colour, usual in _USUAL.items():
            if {*words, *(word.removesuffix("s") for word in words)} & set(usual.split()):
                colours |= {} if colour in colours.values() else {name: colour}
                break
    spare = Legend((), (), tuple(map(_far_apart, range(2 * len(names) + 8))))
    for name in (name for name in names if name not in colours):
        taken = Legend((), (), ("#808080", *colours.values())).rgb.astype(float)
        distance = np.linalg.norm(spare.rgb[:, None] - taken, axis=2).min(axis=1)
        colours[name] = spare.colours[distance.argmax()]
    return [colours[name] for name in names]


def _far_apart(number: int) -> str:
    """Hues a golden angle apart, in three shades."""
    parts = colorsys.hsv_to_rgb(number * 0.381966 % 1, 0.75, 0.95 - 0.2 * (number % 3))
    return "#" + bytes(round(255 * part) for part in parts).hex()
