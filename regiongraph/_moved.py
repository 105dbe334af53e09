"""The module paths of earlier releases, for the pickles that name them.

`pickle`, `torch.save` and PyG's `InMemoryDataset` store a class or a function by its module and
name. Whatever such a file may hold needs a line here when it moves or is renamed. No source file
imports these paths.
"""

import sys
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType

# Below `regiongraph`, from the old module to the new.
MODULES = {
    "engines.criteria.angles": "engines.criteria.spectral_angles",
    "engines.criteria.borders": "engines.criteria.linkage",
    "engines.criteria.colour": "engines.criteria.variance",
    "engines.criteria.mixed": "engines.criteria.boundary_contrast",
    "engines.criteria.partitions": "engines.criteria.graph_cuts",
    "engines.criteria.texture": "engines.criteria.histograms",
    "engines.level": "engines.scale_selection",
    "engines.merge": "api.merge",
    "engines.score": "api.merge",
    "engines.tiles.segment": "api.tiled.segment",
    "engines.views": "rag.views",
    "io.control": "image.gcps",
    "io.image": "image.image",
    "io.place": "image.georeference",
    "io.scene_wide": "utils.global_stats",
    "metrics._classes": "metrics.class_scores",
    "metrics._evaluate": "metrics.segment_scores",
    "metrics._levels": "metrics.level_scores",
    "models.attention": "nn.attention",
    "models.backbone": "nn.backbone",
    "models.band_weights": "nn.band_weights",
    "models.classifier": "models.landcover.classifier",
    "models.contraction_pooling": "nn.contraction_pooling",
    "models.deepmerge": "models.merge.deepmerge",
    "models.edge_scorer": "nn.edge_scorer",
    "models.encoders": "nn.encoders",
    "models.files": "models.serialization",
    "models.graph_scorer": "nn.graph_scorer",
    "models.kernel_scorer": "nn.gp_scorer",
    "models.learned": "models.merge.learned",
    "models.mdednet": "nn.mdednet",
    "models.node_classifier": "nn.node_classifier",
    "models.pixel_network": "nn.segmentation_base",
    "models.pooling": "features.pooling",
    "models.s2former": "nn.s2former",
    "models.sanet": "nn.sanet",
    "models.segat": "nn.segat",
    "models.superpixel_pooling": "nn.superpixel_pooling",
    "models.taught": "models.merge.taught",
    "models.unet": "nn.unet",
    "models.units": "models.landcover.band_normaliser",
    "rag.build": "api.build",
    "rag.export": "api.write",
    "rag.features": "rag.schema",
    "rag.grid": "rag.pixel_map",
    "training.proposals": "training.interactive.query",
    "training.recipes": "training.train_model",
    "training.teaching": "training.interactive.fit",
}
# Those that have another name, or have left the rest of their module.
MEMBERS = {
    "engines.criteria.borders:multicut": "engines.criteria.signed:multicut",
    "io.control:Control": "image.gcps:GroundControl",
    "io.place:Place": "image.georeference:Georeference",
    "models.learned:learned": "models.pretrained:learned",
    "models.units:Units": "models.landcover.band_normaliser:BandNormaliser",
    "rag.grid:Grid": "rag.pixel_map:PixelMap",
}
_PACKAGES = {"engines.tiles"}  # that no longer exist


class _Finder:
    """The last on `sys.meta_path`, so it is asked only for modules that have no file."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        if package != __package__ or not (old in MODULES or old in _PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=old in _PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]

        def member(name: str) -> object:
            if name.startswith("__") or old in _PACKAGES:
                raise AttributeError(name)
            new = MEMBERS.get(f"{old}:{name}", f"{MODULES[old]}:{name}")
            return resolve_name(f"{__package__}.{new}")

        vars(module)["__getattr__"] = member


sys.meta_path.append(_Finder())
