"""The model with which a training begins: a new one, or one on the weights of `start`."""

from collections.abc import Sequence
from typing import Any

from ..image.types import FilePath
from ..models.landcover.classifier import Classifier
from ..models.merge.deepmerge import DeepMerge
from ..models.merge.general import General
from ..models.merge.learned import Learned
from ..models.serialization import load, load_classifier, load_criterion
from ..nn.preprocess import band_names
from .data.class_source import ClassSource
from .data.mask_source import MaskSource
from .data.pair_source import PairSource

# As `Learned` takes it.
_SCORERS = {"mdednet": False, "learned": True}


def new_merge_model(
    name: str, source: MaskSource | PairSource, encoder: Any, start: FilePath | None
) -> Learned | DeepMerge:
    scorer = _SCORERS.get(name, name)
    if not start:
        bands, encoder = band_names(source.first_image()), "small" if encoder is None else encoder
        if name == "deepmerge":
            return DeepMerge(bands, encoder)
        return Learned(bands, encoder if name in ("learned", "mdednet") else None, scorer)
    if name == "deepmerge":
        if not isinstance(earlier := load(start, encoder), DeepMerge):
            raise ValueError(f"{start} is no deepmerge model; name another model as `start`")
        return earlier
    earlier = load_criterion(start)
    if isinstance(earlier, General):
        raise ValueError(f"{name} cannot start from a general model; train general")
    if getattr(earlier, "network", None) is None:
        raise ValueError(
            f"{start} has no boundary network to start from; name another model as `start`"
        )
    model = Learned(earlier.bands, earlier.settings["size"], scorer)
    model.network, model.record = earlier.network, earlier.record
    return model


def continues_general(name: str, start: FilePath | None) -> bool:
    """Whether a model with a network of its own takes that of a `General`, and so becomes one."""
    return name in _SCORERS and start is not None and isinstance(load(start), General)


def new_general(start: FilePath | None, background: bool) -> General:
    if not start:
        return General(background)
    if not isinstance(model := load(start), General):
        raise ValueError(f"{start} is no general model; give `start='general'`, or a model from it")
    model.background = background
    return model


def new_classifier(
    name: str,
    source: ClassSource,
    encoder: Any,
    blocks: Sequence[int] | None,
    start: FilePath | None,
) -> Classifier:
    earlier = load_classifier(start) if start else None
    legend, first = source.legend(), source.first_image()
    options = _carried_over(name, earlier, start) if earlier else {}
    options |= {key: v for key, v in dict(encoder=encoder, blocks=blocks).items() if v is not None}
    options |= dict(values=legend.values, colours=legend.colours, dtype=first.pixels.dtype.name)
    model = Classifier(
        name, legend.names, earlier.bands if earlier else band_names(first), **options
    )
    model.units.fit(source.some_images(model.bands))
    if earlier:
        wanted, known = model.network.state_dict(), earlier.network.state_dict()
        same_head = model.classes == earlier.classes and name == earlier.settings["network"]
        kept = (key for key in wanted if key in known and (same_head or key[:5] != "head."))
        model.network.load_state_dict(wanted | {key: known[key] for key in kept})
        model.record = earlier.record
    return model


def _carried_over(name: str, earlier: Classifier, start: FilePath | None) -> dict[str, Any]:
    """The options with which a `name` can take the earlier network's weights."""
    settings, kind = earlier.settings, earlier.settings["network"]
    if name == kind == "node-gat":
        return {key: settings[key] for key in ("width", "heads", "blocks")}
    on_unet = name in ("segat", "unet")
    if not (name == kind or (on_unet and kind in ("segat", "unet", "sanet"))):
        raise ValueError(
            f"a {name} cannot start from the {kind} in {start}; name a {name} as `start`"
        )
    encoder = "sanet-" * (on_unet and kind == "sanet") + settings["encoder"]
    blocks = {"blocks": settings["blocks"]} if name == kind == "segat" else {}
    return dict(encoder=encoder, pretrained=False, **blocks)
