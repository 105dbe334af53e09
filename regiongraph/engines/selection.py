"""`Selection`: which regions are kept, by the scores that a method has given them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

NAMES = "min_confidence", "objects_only"
ONE_LEVEL = (
    "`min_confidence` and `objects_only` apply to one level; give one value of `regions` or "
    "`threshold`"
)


@dataclass(frozen=True)
class Selection:
    min_confidence: float | None = None
    objects_only: bool = False

    def __post_init__(self) -> None:
        least = self.min_confidence
        if least is not None and not (isinstance(least, Real) and 0 <= least <= 1):
            raise ValueError(f"`min_confidence` must be a number from 0 to 1, got {least!r}")

    def __bool__(self) -> bool:
        return self.min_confidence is not None or bool(self.objects_only)

    @property
    def features(self) -> list[str]:
        """Those that it reads, besides the area."""
        asked = dict(confidence=self.min_confidence is not None, objectness=self.objects_only)
        return [name for name, reads in asked.items() if reads]

    def check(self, features: Collection[str]) -> None:
        """`features` are the names of those that the regions will have."""
        if self.min_confidence is not None and "confidence" not in features:
            raise ValueError(
                "`min_confidence` needs a criterion that gives a confidence; add "
                "`criterion='general'`, or a model that was trained from it"
            )
        if self.objects_only and "objectness" not in features:
            raise ValueError(
                "`objects_only` needs a model that tells objects from background; add "
                "`criterion='general'`, or train a model from it with `background=True`"
            )

    def keeps(self, features: Mapping[str, Any]) -> Any:
        """(N,) True for the regions that are kept."""
        kept = features["area"] > 0
        if self.min_confidence is not None:
            kept = kept & (features["confidence"] >= self.min_confidence)
        return kept & (features["objectness"] >= 0.5) if self.objects_only else kept
