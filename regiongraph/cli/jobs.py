"""From the sources and outputs of `segment` or `predict` to one job for each image."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..io import paths
from ..io.formats import IMAGE_INPUTS, OUTPUTS, SIDECARS, output_suffix

NAME = "{name}"


@dataclass(frozen=True)
class Job:
    """`sources` are one file, or those of a stack. In the other paths, {name} is filled in."""

    sources: list[str]
    outputs: list[Path]
    mask: str | None
    superpixels: str | None

    @property
    def stored(self) -> bool:
        return paths.suffix(self.sources[0]) == ".rag"

    @property
    def name(self) -> str:
        return _stack_name(self.sources)

    @property
    def title(self) -> str:
        more = f" and {len(self.sources) - 1} more" if len(self.sources) > 1 else ""
        return os.path.basename(self.sources[0]) + more


@dataclass(frozen=True)
class Options:
    """Of `segment`. `stops` are the levels' (regions, threshold), finest first."""

    reading: dict[str, Any]
    shaping: dict[str, Any]
    criterion: str | None
    parameters: dict[str, Any]
    schedule: str | None
    stops: list[tuple[int | None, float | None]]
    min_area: int | None
    tiling: dict[str, Any]  # those of --tile, --overlap, --workers and --scheduler that are given
    simplify: float
    device: str
    overwrite: bool


def plan(
    sources: list[str],
    stack: bool,
    outputs: list[str],
    mask: str | None,
    superpixels: str | None,
    suffixes: tuple[str, ...] = OUTPUTS,
) -> tuple[list[Job], bool]:
    """The jobs, and whether they are a batch, in which one may fail alone."""
    files = [file for source in _without_sidecars(sources) for file in _expanded(source)]
    batch = not stack and (len(sources) > 1 or files != sources)
    outputs = [_in_folder(output) for output in outputs]
    for output in outputs:
        output_suffix(output, suffixes)
        if len(files) > 1 and not stack and NAME not in output:
            example = Path(output).with_stem(f"{NAME}_{Path(output).stem}")
            raise ValueError(
                f"{len(files)} images cannot all go to {output}; put {NAME} in it, as in "
                f"-o '{example}', or add --stack if they are the bands of one image"
            )
    groups = [files] if stack else [[file] for file in dict.fromkeys(files)]
    names = [_stack_name(files)] if stack else _names([group[0] for group in groups])

    def job(group: list[str], name: str) -> Job:
        own = [text and text.replace(NAME, name) for text in (mask, superpixels)]
        return Job(group, [Path(output.replace(NAME, name)) for output in outputs], *own)

    return list(map(job, groups, names)), batch


def check_some(outputs: list[str] | None) -> None:
    if not outputs:
        raise ValueError("nothing to write; name an output, such as -o segments.gpkg")


def check_stored(job: Job, reshapes: Any) -> None:
    """`reshapes` is whether any option for the image or its superpixels is given."""
    if job.stored and reshapes:
        raise ValueError(
            f"{job.sources[0]} has its superpixels already; start from the image to change them"
        )


def make_folders(jobs: list[Job], outputs: list[str]) -> None:
    """A pattern or a folder is made as needed; a plain file in a missing folder is a slip."""
    for job in jobs:
        for text, path in zip(outputs, job.outputs, strict=True):
            if NAME in _in_folder(text):
                path.parent.mkdir(parents=True, exist_ok=True)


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


def _expanded(source: str) -> list[str]:
    folder, part = paths.split(source)
    if not os.path.isdir(folder) or paths.suffix(folder) == ".zarr":
        return [source]
    found = paths.files_in(folder, IMAGE_INPUTS) or paths.files_in(folder, [".rag"])
    if not found:
        raise ValueError(f"the folder {folder} holds no image; name the one that they lie in")
    return [f"{path}:{part}" if part else str(path) for path in found]


def _names(files: list[str]) -> list[str]:
    """Stems; where those are alike, with the suffix or the folder that tells them apart."""

    def alike() -> list[int]:
        counts = Counter(name.casefold() for name in names)
        return [i for i, name in enumerate(names) if counts[name.casefold()] > 1]

    names = list(map(paths.stem, files))
    for i in alike():
        names[i] = f"{paths.stem(files[i])}_{paths.suffix(files[i])[1:]}"
    for i in alike():
        names[i] = f"{Path(files[i]).absolute().parent.name}_{paths.stem(files[i])}"
    if left := alike():
        raise ValueError(
            f"{files[left[0]]} and {files[left[1]]} would get the same {NAME}; give them in "
            "separate calls"
        )
    return names


def _stack_name(files: list[str]) -> str:
    stems = list(map(paths.stem, files))
    return stems[0] if len(stems) == 1 else paths.shared_start(stems)[:-1] or "stack"
