"""The registry of models. It imports nothing heavy, so that the command's help is fast."""

from typing import NamedTuple


class Model(NamedTuple):
    """One model that `train` can make. Its name and `stored_as` are in files, and never change.

    Attributes:
        about: one line for the help.
        tasks: the names of the tasks in `training` that train it in turn, and their time shares.
        role: "scorer" for a network that scores edges in a `Learned`; "classifier" for one that
            maps land cover in a `Classifier`.
        network: the name of its class in `models.networks`.
        stored_as: the `architecture` in the file of that network alone, if it can be stored alone.
    """

    about: str
    tasks: dict[str, float]
    role: str = ""
    network: str = ""
    stored_as: str = ""


SHIPPED = "learned", "general"  # the models that are installed with the package
_CLASSIFIER = {"classifier": 1.0}
MODELS = {
    "learned": Model("mdednet, then edge-scorer", {"mdednet": 0.75, "edge-scorer": 0.25}),
    "general": Model("whole objects, from any bands", {"object-net": 0.85, "iou-scorer": 0.15}),
    "mdednet": Model("a boundary detection network", {"mdednet": 1}, "", "MDEDNet", "mdednet"),
    "edge-scorer": Model(
        "scores edges with an MLP", {"edge-scorer": 1}, "scorer", "EdgeScorer", "edge-scorer"
    ),
    "gat": Model(
        "scores edges with graph attention", {"gat": 1}, "scorer", "GraphScorer", "graph-scorer"
    ),
    "band-weights": Model(
        "scores edges with a fitted formula", {"band-weights": 1}, "scorer", "BandWeights"
    ),
    "deepmerge": Model(
        "merges by the distance of embeddings", {"deepmerge": 1}, "", "S2Former", "s2former"
    ),
    "segat": Model(
        "graph attention on learned superpixels", _CLASSIFIER, "classifier", "SEGAT", "segat"
    ),
    "unet": Model("the U-Net of segat alone", _CLASSIFIER, "classifier", "UNet"),
    "sanet": Model("a scale-aware feature pyramid", _CLASSIFIER, "classifier", "SaNet", "sanet"),
    "fcn": Model("the backbone of sanet alone", _CLASSIFIER, "classifier", "FCN"),
    "node-gat": Model(
        "graph attention on superpixels, without a CNN",
        {"node-gat": 1},
        "classifier",
        "NodeClassifier",
        "node-classifier",
    ),
}


def check_model(name: str) -> None:
    if name not in MODELS:
        raise ValueError(f"there is no model {name!r}; choose from {', '.join(MODELS)}")


def with_role(role: str) -> list[str]:
    return [name for name, model in MODELS.items() if model.role == role]
