"""What to read and how to merge it, in a form that any worker can follow."""

from dataclasses import dataclass, field
from typing import Any

from ...engines.selection import Selection
from ...features.request import ObjectFeatures
from ...image.georeference import Window
from ...resolver import names_model
from ...tiling.source import Source
from ...utils.traits import traits_of


@dataclass(frozen=True)
class TiledRequest:
    """The arguments of `rg.segment_tiled`. Each worker resolves the names in it for itself.

    Attributes:
        superpixel_params: the parameters of the superpixels.
        thresholds: one for each level, from the finest; or none.
        sample: the maximum number of pixels in the sample for scene-wide statistics.
        object_size: once the names are resolved, only if it guides the automatic level.
        own_superpixels: the caller has named none, so a criterion may bring its own. Once the
            names are resolved, whether it does.
        within: once the names are resolved, as `Parcels`.
        pairs: the file of the corrections, which the caller reads.
        sample_window: the sample, from the corner of the source's own window; or None.
    """

    source: Source
    criterion: Any
    parameters: dict[str, Any]
    superpixels: Any
    superpixel_params: dict[str, Any]
    schedule: str | None
    thresholds: tuple[Any, ...]
    min_area: float | None
    overlap: int | None
    device: str
    sample: int = 0
    object_size: float | None = None
    own_superpixels: bool = False
    selection: Selection = field(default_factory=Selection)
    within: Any = None
    standardise: bool = False
    band_weights: Any = None
    features: ObjectFeatures = field(default_factory=ObjectFeatures)
    pairs: Any = None
    sample_window: Window | None = None

    @property
    def scales_bands(self) -> bool:
        return self.standardise or self.band_weights is not None

    @property
    def runs_a_network(self) -> bool:
        """Such a run needs a larger overlap and more memory."""
        return any(names_model(part) or traits_of(part).network for part in self.parts)

    @property
    def parts(self) -> list[Any]:
        """All values that may name a file or a model, except the source."""
        return [
            self.criterion,
            self.superpixels,
            *self.parameters.values(),
            *self.superpixel_params.values(),
            self.within,
            self.pairs,
            *self.features.rasters.values(),
        ]
