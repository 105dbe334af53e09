"""`RegionGraphDataset`: the graphs of labelled images, cached on disk."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from torch_geometric.data import Dataset

from .. import __version__
from ..image.types import BandsLike
from ..io.annotations.matching import Ignore
from ..io.fingerprint import fingerprint, stamp
from ..rag.graph import RegionGraph
from ..rag.storage import load, save
from ..utils.threads import in_threads
from .cache import cache_folder
from .detect import open_images
from .labelled import LabelledImages
from .transform import ToRegionGraph, volume_options

_CONTENT = 2  # raise this when `ToRegionGraph` gives other graphs, so that cached ones are rebuilt


class RegionGraphDataset(Dataset):
    """A PyG dataset with one region adjacency graph for each labelled image.

    `ToRegionGraph` lists the attributes of a graph. Each graph also has the `name` of its image.
    All graphs are built in parallel when the dataset is created, and are cached on disk. A graph is
    rebuilt if its files or a parameter have changed.

    Args:
        root: a folder in the layout of `LabelledImages` or of a benchmark reader, or a reader.
        split, ignore, column, bands: as for `LabelledImages`.
        transform: a PyG transform, applied at each access to a graph.
        cache: the folder for the graphs; by default REGIONGRAPH_CACHE, or ~/.cache/regiongraph.
        workers: the number of threads that build graphs; by default torch's number of threads.
        options: `superpixels` and their parameters, `backbone`, `scale`, `volume` and `spacing` of
            `ToRegionGraph`.

    Attributes:
        images: the reader. A cached graph holds no pixels.
        classes: the names of the labels, if they have names.

    Examples:
        >>> graphs = rg.datasets.RegionGraphDataset(farms, "train", size=50)
        >>> len(graphs), graphs.num_node_features, graphs[0].name
        (4, 8, 'farm_0')
    """

    def __init__(
        self,
        root: str | os.PathLike | LabelledImages,
        split: str | None = None,
        *,
        ignore: Ignore | None = None,
        column: str | None = None,
        bands: BandsLike | None = None,
        transform: Callable | None = None,
        cache: str | os.PathLike | None = None,
        workers: int | None = None,
        **options: Any,
    ):
        reading = volume_options(options.get("superpixels", "slic"), options)
        if not isinstance(root, LabelledImages):
            root = open_images(root, split, ignore=ignore, column=column, bands=bands, **reading)
        elif reading:
            raise ValueError("give `volume` and `spacing` to the reader itself")
        elif any(value is not None for value in (split, ignore, column, bands)):
            raise ValueError("give `split`, `ignore`, `column` and `bands` to the reader itself")
        super().__init__(str(root.root), transform)
        self.images, self.classes, self._to_graph = root, root.classes, ToRegionGraph(**options)
        folder = Path(cache) if cache else cache_folder()
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OSError(f"cannot create {folder} ({error}); give another as `cache`") from error
        settings = fingerprint([__version__, _CONTENT, root.cache_key(), vars(self._to_graph)])
        self._paths = []
        for sample in root.samples:
            files = [path for path in (sample.image, sample.mask) if path]
            slot = fingerprint(
                [settings, sample.name, sample.window, [str(f.resolve()) for f in files]]
            )
            self._paths.append(folder / f"{slot}-{fingerprint(stamp(files))}.rag")
        missing = [i for i, path in enumerate(self._paths) if not path.exists()]
        in_threads(self._store, ((i, *root[i]) for i in missing), workers)

    def len(self) -> int:
        return len(self._paths)

    def get(self, idx: int) -> RegionGraph:
        with suppress(ValueError, FileNotFoundError):  # a cache may be cleared or damaged
            return load(self._paths[idx])
        self._store(idx, *self.images[idx])
        return load(self._paths[idx])

    @property
    def num_classes(self) -> int:
        """The number of classes, which is one more than the highest label."""
        graphs = map(self.get, range(self.len()))
        return len(self.classes) or 1 + max(max(g.y.tolist(), default=-1) for g in graphs)

    def _store(self, index: int, *pair: Any) -> None:
        graph, path = self._to_graph._graph(*pair), self._paths[index]
        graph.name = self.images.samples[index].name
        path.parent.mkdir(parents=True, exist_ok=True)
        save(graph, path)
        for old in set(path.parent.glob(f"{path.name.split('-')[0]}-*.rag")) - {path}:
            old.unlink(missing_ok=True)
