"""From the sources and outputs of `segment`, `predict` or `view` to one job for each image."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union

from ..image.types import ImageLike, LabelsLike, OutputsLike
from ..utils import paths
from ..utils.bundles import is_product_folder, products_in
from ..utils.formats import IMAGE_INPUTS, SEGMENT_OUTPUTS, SIDECARS, is_ucm, output_suffix
from ..utils.report import warn
from ..utils.urls import public

if TYPE_CHECKING:
    from ..rag.graph import RegionGraph
    from ..rag.hierarchy import Hierarchy

# What `rg.segment` takes.
SourceLike: TypeAlias = Union[ImageLike, "RegionGraph", "Hierarchy"]
NAME = "{name}"


@dataclass(frozen=True)
class ImageJob:
    """One image with its outputs. In their paths, and in those below, {name} is filled in.

    Attributes:
        source: what `rg.read` takes; or a graph, a hierarchy or their .rag file.
        name: what {name} stands for.
        labels: the `superpixels` of `segment`, or the `segments` of `predict`.
    """

    source: Any
    name: str
    outputs: list[Path]
    mask: Any
    labels: Any

    @property
    def files(self) -> list[str]:
        """The one path of the source, or those of a stack; none for a source in memory."""
        return _as_paths(self.source)

    @property
    def stored(self) -> bool:
        """Whether the source is a graph or a hierarchy, and not an image."""
        if self.files:
            return paths.is_rag(self.files[0])
        from ..rag.graph import RegionGraph
        from ..rag.hierarchy import Hierarchy

        return isinstance(self.source, RegionGraph | Hierarchy)

    @property
    def title(self) -> str:
        """For messages."""
        if not self.files:
            return "the graph" if self.stored else "the image"
        more = f" and {len(self.files) - 1} more" if len(self.files) > 1 else ""
        return os.path.basename(public(self.files[0]).rstrip("/")) + more


class JobBatch(NamedTuple):
    jobs: list[ImageJob]
    several: bool  # a list or a folder was given, so one image may fail alone
    new_folders: list[Path]  # of outputs with {name}; any other missing folder is a mistake


def plan_jobs(
    source: SourceLike,
    outputs: OutputsLike,
    stack: bool,
    mask: LabelsLike | None,
    labels: Any,
    suffixes: tuple[str, ...] = SEGMENT_OUTPUTS,
) -> JobBatch:
    patterns = [_in_folder(os.fspath(output)) for output in output_list(outputs)]
    sources, names, several = _images(source, stack)
    for pattern in patterns:
        output_suffix(pattern, suffixes)
        if len(sources) > 1 and NAME not in pattern:
            example = Path(pattern).with_stem(f"{NAME}_{Path(pattern).stem}")
            raise ValueError(
                f"{len(sources)} images cannot all be written to {pattern}; put {NAME} in its "
                f"name, as in `outputs={str(example)!r}`, or add `stack=True` if they are the "
                "bands of one image"
            )

    def job(image: ImageLike, name: str) -> ImageJob:
        own = [Path(filled(pattern, name)) for pattern in patterns]
        for pattern, path in zip(patterns, own, strict=True):
            if is_ucm(path) and not is_ucm(pattern):  # an image's name must not select the format
                raise ValueError(
                    f"for the image {name}, {pattern} becomes {path}, which names an ultrametric "
                    f"contour map; put a word after {NAME}, as in {NAME}_labels.tif"
                )
        return ImageJob(image, name, own, filled(mask, name), filled(labels, name))

    jobs = list(map(job, sources, names))
    with_name = [i for i, pattern in enumerate(patterns) if NAME in pattern]
    return JobBatch(jobs, several, [one.outputs[i].parent for one in jobs for i in with_name])


def filled(value: Any, name: str) -> Any:
    """A path with `name` for its {name}; any other value as it is."""
    return os.fspath(value).replace(NAME, name) if paths.is_path(value) else value


def warn_of_no_regions(job: ImageJob, selected: bool) -> None:
    """`selected` is whether options have been given that drop regions."""
    if selected:
        warn(f"every region of {job.title} was dropped")
    else:
        warn(f"{job.title} has no valid pixel (all are nodata or masked), so no regions")


def output_list(outputs: OutputsLike) -> list[str | os.PathLike]:
    listed = [] if outputs is None else [outputs] if paths.is_path(outputs) else outputs
    if not (isinstance(listed, list | tuple) and all(map(paths.is_path, listed))):
        raise TypeError(f"`outputs` must be a path or a list of paths, got {outputs!r:.60}")
    return list(listed)


def _images(source: SourceLike, stack: bool) -> tuple[list[Any], list[str], bool]:
    """Each image's source and name, and whether they are a batch."""
    if isinstance(source, list | tuple) and not source:
        raise ValueError("`source` is an empty list; give at least one image")
    if not (named := _as_paths(source)):
        from ..io.readers.open import is_stack

        if is_stack(source) and not stack:
            raise ValueError(
                "a list of images in memory is read only as the bands of one image; add "
                "`stack=True`, or make one call for each"
            )
        return [source], ["image"], False
    files = [file for one in _without_sidecars(named) for file in _expanded(one, stack)]
    if stack:
        return [files], [_stack_name(files)], False
    distinct = list(dict.fromkeys(files))
    return distinct, _names(distinct), not paths.is_path(source) or files != named


def _as_paths(source: Any) -> list[str]:
    listed = source if isinstance(source, list | tuple) else [source]
    return list(map(os.fspath, listed)) if all(map(paths.is_path, listed)) else []


def _in_folder(output: str) -> str:
    is_folder = output.endswith(("/", os.sep)) or (
        os.path.isdir(output) and not Path(output).suffix
    )
    return os.path.join(output, f"{NAME}.gpkg") if is_folder else output


def _without_sidecars(sources: list[str]) -> list[str]:
    """A shell's * also lists the files that only go with an image."""
    images = {source for source in sources if not source.lower().endswith(SIDECARS)}
    images |= {os.path.splitext(source)[0] for source in images}

    def belongs(source: str) -> bool:
        return os.path.splitext(source.removesuffix(".xml"))[0] in images

    return [source for source in sources if source in images or not belongs(source)]


def _expanded(source: str, stack: bool) -> list[str]:
    folder, part = paths.split(source)
    if not os.path.isdir(folder) or paths.suffix(folder) in (".zarr", ".safe"):
        return [source]
    images = paths.files_in(folder, IMAGE_INPUTS)
    if is_product_folder(folder) and not (stack and images):  # a stack is of the stored values
        return [source]
    images = images or products_in(folder) or paths.files_in(folder, [".rag"])
    if not images:
        raise ValueError(
            f"the folder {folder} contains no image; name the folder that has the image files"
        )
    return [f"{path}:{part}" if part else str(path) for path in images]


def _names(files: list[str]) -> list[str]:
    """Stems; where those are alike, with the suffix or the folder that tells them apart."""

    def alike() -> list[int]:
        counts = Counter(name.casefold() for name in names)
        return [i for i, name in enumerate(names) if counts[name.casefold()] > 1]

    names = list(map(paths.stem, files))
    for i in alike():
        names[i] = f"{paths.stem(files[i])}_{paths.suffix(files[i])[1:]}"
    for i in alike():
        names[i] = f"{Path(public(files[i])).absolute().parent.name}_{paths.stem(files[i])}"
    if left := alike():
        raise ValueError(
            f"{public(files[left[0]])} and {public(files[left[1]])} would get the same {NAME}; "
            "give them in separate calls"
        )
    return names


def _stack_name(files: list[str]) -> str:
    stems = list(map(paths.stem, files))
    return stems[0] if len(stems) == 1 else paths.shared_start(stems)[:-1] or "stack"
