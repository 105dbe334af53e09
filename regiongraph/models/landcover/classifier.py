"""`Classifier`: a trained network with all that land-cover inference needs."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ...catalogue import with_role
from ...engines.criteria.common import flat_image_of
from ...export.style import OutlineStyle
from ...features.node_inputs import default_scale
from ...features.pooling import totals
from ...image.georeference import Window
from ...image.image import Image
from ...image.legend import Legend
from ...image.types import ImageLike, OutputsLike
from ...io.readers.arrays import RGB
from ...io.readers.nodata import fill_invalid
from ...io.windowed import WindowedReader, open_windowed
from ...nn.modes import autocast
from ...nn.node_classifier import NodeClassifier
from ...nn.preprocess import choose_bands
from ...nn.segat import SEGAT, hard_assignment
from ...nn.segmentation_base import padded
from ...rag.build_graph import build_graph
from ...rag.derived import node_inputs
from ...rag.graph import RegionGraph, check_graph
from ...rag.hierarchy import Hierarchy
from ...superpixels import slic
from ...tiling.source import Source
from ...utils.deferred import SchedulerLike
from ...utils.locks import reserved
from ...utils.memory import check_memory
from ...utils.modules import evaluating
from ...utils.report import only_stage
from ...utils.traits import traits
from ..networks import network_of
from .band_normaliser import BandNormaliser
from .finishing import MapOptions
from .sliding_window import CROP, SlidingWindow
from .tiled import NO_SEGMENTS_IN_TILES, predict_in_tiles
from .whole import pooled, predict_whole
from .write import ClassBlock

# The largest side of a tile. The windows along its border run twice, so a smaller one wastes more.
_TILE = 3072


@traits(network=True)
class Classifier(nn.Module):
    """A land-cover classifier: semantic segmentation, with inference on images of any size.

    `rg.training.train` makes one, and `rg.predict` runs it. Its methods accept any source that
    `rg.read` accepts. They run the network on overlapping patches of `crop` pixels, a multiple of
    128. `flips` is test-time augmentation: it averages over the image and its three mirror images.

    Args:
        network: "segat", "sanet", "unet", "fcn" (the plain backbone) or "node-gat".
        classes: the names of the classes, or their number.
        bands: the names of the input bands. Red, green and blue are found by the tags of a file.
        values, colours: the number and the '#RRGGBB' colour of each class in a map. If the names
            are numbers or colours, they are the default. Otherwise the defaults are the numbers
            from 1, and distinct colours.
        dtype: the dtype of the training images.
        options: the arguments of the network: `encoder`, `pretrained` and `blocks`.

    Attributes:
        network: the `torch.nn.Module`.
        units: the normalisation. It maps (B, C, H, W) pixels to the input of a convolutional
            network.
        record: the training record: data, steps, random seed and validation scores.

    Examples:
        >>> model = rg.models.Classifier("node-gat", ["field", "road"])
        >>> model.classes, model.values
        (('field', 'road'), (1, 2))
    """

    def __init__(
        self,
        network: str,
        classes: int | Sequence[str],
        bands: Sequence[str] = RGB,
        *,
        values: Sequence[int] | None = None,
        colours: Sequence[str] | None = None,
        dtype: str = "uint8",
        **options: Any,
    ):
        super().__init__()
        if network not in (known := with_role("classifier")):
            raise ValueError(f"there is no network {network!r}; choose from {', '.join(known)}")
        self.classes, self.values, self.colours = Legend.of(classes, values, colours)
        self.bands, self.units = tuple(map(str, bands)), BandNormaliser(len(bands), dtype)
        self.record: dict[str, Any] = {}
        kind = network_of(network)
        inputs = 2 * len(bands) + 2 if issubclass(kind, NodeClassifier) else len(bands)
        self.network = kind(inputs, len(self.classes), **options)
        self.network.to(memory_format=torch.channels_last)
        self._kind = network

    @property
    def settings(self) -> dict[str, Any]:
        own = dict(self.network.settings)
        own.pop("features", None)
        lists = {key: list(getattr(self, key)) for key in ("classes", "bands", "values", "colours")}
        return {"network": self._kind, **own, **lists, "dtype": self.units.dtype.name}

    def probabilities(self, image: ImageLike, *, flips: bool = False, crop: int = CROP) -> Tensor:
        """Return the class probabilities of each pixel, as (K, H, W) float32 on the CPU.

        They are in the order of `classes`, and all 0 where a pixel is invalid.

        Examples:
            >>> model = rg.models.Classifier("node-gat", 3)
            >>> model.probabilities(np.zeros((20, 30, 3), np.uint8)).shape
            torch.Size([3, 20, 30])
        """
        with open_windowed(image) as reader:
            height, width = reader.georef.shape
            check_memory(
                4 * len(self.classes) * height * width,
                "storing the probabilities of the whole scene",
            )
            probabilities = torch.empty(len(self.classes), height, width)
            for window, values, _ in self.predict_blocks(reader, flips, crop):
                probabilities[(slice(None), *window.slices)] = values
        return probabilities

    def classify(
        self,
        graph: RegionGraph | Hierarchy,
        image: ImageLike | None = None,
        *,
        flips: bool = False,
        crop: int = CROP,
    ) -> Any:
        """Return the graph or hierarchy with the mean class probabilities of each region.

        They are the (N, K) node feature `class_scores`, for object-based classification. It is
        combined as a mean in a merge, so every cut of the hierarchy has it, and a criterion can
        read it. `image` is needed only for a graph that was loaded from a file, and so has no
        pixels.

        Examples:
            >>> tree = rg.merge(rg.build(np.eye(8, dtype=np.uint8)[..., None].repeat(3, 2)))
            >>> tree = rg.models.Classifier("node-gat", 3).classify(tree)
            >>> tree.cut(regions=2).class_scores.sum(dim=1).round(decimals=4).tolist()
            [1.0, 1.0]
        """
        if isinstance(graph, Hierarchy):
            return replace(graph, graph=self.classify(graph.graph, image, flips=flips, crop=crop))
        check_graph(graph, "classify")
        blocks = self.predict_blocks(
            WindowedReader.of(flat_image_of(graph, image, "a classifier")), flips, crop
        )
        return graph.with_feature("class_scores", values=pooled(graph, blocks, len(self.classes)))

    def predict(
        self,
        image: ImageLike,
        outputs: OutputsLike,
        *,
        segments: RegionGraph | None = None,
        flips: bool = False,
        crop: int = CROP,
        simplify: float | str = 0.0,
        workers: int | None = None,
        scheduler: SchedulerLike | None = None,
        progress: Callable[[int, int], None] | None = None,
        **reading: Any,
    ) -> dict[str, int]:
        """Run inference on an image and write the class map, without holding the whole image.

        Each file is written atomically.

        Args:
            outputs: a .tif has the `values` of the classes and a colour table. Polygon formats and
                .csv have the `class`, `name`, `confidence` and `area` of each connected component.
                A .png is a preview.
            segments: a graph of this image. Each of its regions then gets one class and polygon.
            simplify: as for `rg.write`.
            workers, scheduler: as for `rg.segment_tiled`. Either selects tiled mode, in which an
                interrupted run resumes, and the polygons also need only bounded memory.
            progress: called with the number of finished blocks or tiles, and the total number.
            reading: `bands`, `window`, `nodata`, `mask`, `channel_axis` and `mask_clouds` of
                `rg.read`.

        Returns:
            The number of pixels of each class.

        Examples:
            >>> model, image = rg.models.Classifier("node-gat", 3), np.zeros((20, 30, 3), np.uint8)
            >>> sum(model.predict(image, [folder / "map.tif", folder / "map.gpkg"]).values())
            600
        """
        paths = [outputs] if isinstance(outputs, str | os.PathLike) else list(outputs)
        how = flips, crop, MapOptions(OutlineStyle(simplify), segments, segments)
        if (workers, scheduler) != (None, None):
            if segments is not None:
                raise ValueError(NO_SEGMENTS_IN_TILES)
            source, count = Source.of(image, **reading), only_stage("tiles", progress)
            return predict_in_tiles(self, source, paths, count, *how, workers, scheduler)
        with reserved(paths), open_windowed(image, **reading) as reader:
            return predict_whole(self, reader, paths, progress, *how)

    def superpixels(self, image: ImageLike, *, crop: int = CROP) -> np.ndarray:
        """Return SEGAT's learned superpixels: (H, W) ids from 0, and -1 for invalid pixels.

        `rg.build` accepts this method, the model, or the path of its file.

        Examples:
            >>> model = rg.models.Classifier("segat", 3, encoder="test_resnet", pretrained=False)
            >>> rg.build(np.zeros((64, 64, 3), np.uint8), model).num_nodes
            16
        """
        if not isinstance(self.network, SEGAT):
            raise ValueError(
                f"a {self._kind} model has no superpixels of its own; train a segat model"
            )
        with open_windowed(image) as reader:
            read, shape = self._reader(reader), reader.georef.shape

            def run(window: Window) -> Tensor:
                with self.inference_mode():
                    return self.network.association(self.network_input(read(window)))[0].cpu()

            choice, valid = np.empty(shape, np.int8), np.empty(shape, bool)
            for block, association in SlidingWindow(shape, crop).blended(run):
                choice[block.slices] = association.max(dim=0).indices.numpy()
                valid[block.slices] = reader.read(block).valid
        return hard_assignment(choice, valid)

    def features(
        self, graph: RegionGraph, image: ImageLike | None = None, *, crop: int = CROP
    ) -> Tensor:
        """Return the (N, D) input features of the network's last layer, averaged over each region.

        D is 256 for SaNet, and 20 for SEGAT and the U-Net. As the `backbone` of a
        `RegionGraphDataset`, the model adds these to `x`.

        Examples:
            >>> model = rg.models.Classifier("sanet", 3, encoder="test_resnet", pretrained=False)
            >>> model.features(rg.build(np.zeros((4, 5, 3), np.uint8), "pixels")).shape
            torch.Size([20, 256])
        """
        if isinstance(self.network, NodeClassifier):
            raise ValueError(
                "a node-gat model has no feature map; train another classifier, such as a sanet "
                "model"
            )
        check_graph(graph, "features")
        reader = WindowedReader.of(flat_image_of(graph, image, "a classifier"))
        labels = graph.labels.cpu()
        read, tiling, total = (
            self._reader(reader),
            SlidingWindow(labels.shape, crop),
            torch.zeros(0),
        )
        for block in tiling.blocks():
            window = tiling.surrounding(block)
            with self.inference_mode():
                x = padded(self.network_input(read(window)))
                maps = self.network.features(x)[0].float().cpu()
            nodes, numbers = labels[block.slices].unique(return_inverse=True)
            inside = labels.new_full(x.shape[2:], -1)
            inside[window.shared_with(block)] = numbers
            total = total if len(total) else torch.zeros(graph.num_nodes + 1, len(maps))
            total[nodes] += totals(inside, len(nodes), maps)  # the last row takes invalid pixels
        return (total[:-1] / graph.area[:, None].to(total)).to(graph.area.device)

    def tile_side(self, shape: Sequence[int], crop: int) -> int:
        """Whole blocks, and in a small scene few enough of them that every worker gets some."""
        step = SlidingWindow(tuple(shape), crop).step
        return max(min(_TILE, max(shape) // 2) // step, 2) * step

    def predict_blocks(
        self,
        reader: WindowedReader,
        flips: bool,
        crop: int,
        progress: Callable | None = None,
        part: Window | None = None,
    ) -> Iterator[ClassBlock]:
        read, tiling = self._reader(reader), SlidingWindow(reader.georef.shape, crop)
        count, turns = len(tiling.blocks(part)), [(), (0,), (1,), (0, 1)] if flips else [()]

        def run(window: Window) -> Tensor:
            image = read(window)
            total = torch.zeros(len(self.classes), *image.valid.shape)
            for axes in turns if image.valid.any() else ():
                mirrored = Image(np.flip(image.pixels, axes), np.flip(image.valid, axes))
                total += self._logits(mirrored).softmax(dim=0).flip([1 + axis for axis in axes])
            return total / len(turns)

        for done, (window, values) in enumerate(tiling.blended(run, part), 1):
            image = reader.read(window)
            yield ClassBlock(window, values * torch.from_numpy(image.valid), image)
            if progress:
                progress(done, count)

    def _reader(self, reader: WindowedReader) -> Callable[[Window], Image]:
        """Windows in the model's own bands and units."""

        def chosen(window: Window) -> Image:
            image = reader.read(window)
            return Image(choose_bands(image, self.bands), image.valid)

        converted = self.units.converter(replace(reader, read=chosen))
        return lambda window: converted(chosen(window))

    def in_training_units(self, image: Image) -> Image:
        """A whole image as `_reader` gives its windows."""
        return self._reader(WindowedReader.of(image))(Window(0, 0, *image.valid.shape[::-1]))

    def network_input(self, image: Image) -> Tensor:
        pixels = torch.from_numpy(fill_invalid(image.pixels, image.valid).astype(np.float32))
        return self.units(pixels.to(self.units.centre.device)[None].permute(0, 3, 1, 2))

    def _logits(self, image: Image) -> Tensor:
        """(K, h, w) on the CPU."""
        with self.inference_mode():
            if not isinstance(self.network, NodeClassifier):
                return self.network(self.network_input(image))[0].cpu()
            labels = (graph := self.node_graph(image)).labels
            return self.network(graph.to(self.units.centre.device)).cpu().T[:, labels]

    def node_graph(self, image: Image) -> RegionGraph:
        """The input of a `NodeClassifier`."""
        graph = build_graph(image, slic)
        graph.x = node_inputs(graph, default_scale(self.units.dtype))
        return graph

    @contextmanager
    def inference_mode(self) -> Iterator[None]:
        halves = not isinstance(self.network, NodeClassifier)
        with evaluating(self.network), autocast(self.units.centre.device, halves):
            yield
