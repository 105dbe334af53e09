"""`train`: from labelled folders to a model's file."""

import json
import math
import os
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from numbers import Integral, Real
from time import monotonic
from typing import Any

import torch

from .. import __version__
from ..datasets.cache import digest
from ..datasets.labelled import LabelledImages
from ..engines.devices import check_device
from ..io.atomic import check_spares, identities
from ..io.formats import output_suffix, training_files
from ..io.paths import is_path
from ..metrics._inputs import Ignore
from ..models.files import load_whole, save
from ..models.inputs import band_names
from ..models.learned import Learned
from .curves import write_curves
from .run import Run
from .sources import open_all, split_up
from .validation import calibrate

# The parts that each recipe trains, with their shares of the time.
RECIPES = {
    "learned": {"mdednet": 0.75, "edge-scorer": 0.25},
    "mdednet": {"mdednet": 1.0},
    "edge-scorer": {"edge-scorer": 1.0},
}


def train(
    model: str,
    data: Any,
    output: str | os.PathLike,
    *,
    minutes: float | None = None,
    steps: int | None = None,
    seed: int = 0,
    size: str | None = None,
    start: str | os.PathLike | None = None,
    shares: Sequence[float] | None = None,
    ignore: Ignore | None = None,
    classes: bool = False,
    column: str | None = None,
    bands: Any = None,
    device: str = "cpu",
    devices: int = 1,
    nodes: int = 1,
    progress: Callable[[str, float, dict[str, Any] | None], None] | None = None,
) -> Learned:
    """Train a merge model, keep its best weights, calibrate its threshold, and store it.

    Beside `output` go its learning curves, as .csv and .png, and until the end a .checkpoint, from
    which the same call resumes. docs/learning.md describes the recipes.

    Args:
        model: "mdednet", "edge-scorer", or "learned" for one after the other.
        data: a folder that `RegionGraphDataset` takes, a reader, or a list of those. The first one
            gives the validation images.
        output: a .safetensors file.
        minutes, steps: the budget, to which the learning rate is fitted; by default 10 minutes.
            `steps` are for each part, and with them alone a run repeats exactly.
        size: of a new MDEDNet, "small" or "paper".
        start: a model's file, or "learned", whose boundary network is trained further; or for
            "edge-scorer", used as it is.
        shares: how often each of `data` is drawn from; equally by default.
        ignore, column, bands: as for `LabelledImages`.
        classes: the masks' numbers are classes, so an object may go on into unlabelled pixels.
        device, devices, nodes: "cpu" or "cuda", the processes on each machine, and the machines.
            More than one goes through Lightning's DDP, which runs your script once for each;
            only the first calibrates and writes.
        progress: called after each step with the part's name, the share of its budget that is
            spent, and after a validation that row of the curves.

    Example:
        >>> model = rg.training.train("edge-scorer", farms, folder / "m.safetensors", steps=20)
        >>> rg.models.load(folder / "m.safetensors").threshold == model.threshold
        True
    """
    began = monotonic()
    data = [data] if is_path(data) or isinstance(data, LabelledImages) else list(data)
    shares = [1.0] * len(data) if shares is None else list(shares)
    counts = dict(steps=1 if steps is None else steps, seed=seed, devices=devices, nodes=nodes)
    _check(model, data, shares, size, start, minutes, **counts)
    minutes = 10 if minutes is None and steps is None else minutes
    hardware = _hardware(device, devices, nodes)
    output_suffix(output, (".safetensors",))
    table, picture, checkpoint = training_files(output)
    if not all(map(is_path, data)) and any(v is not None for v in (ignore, column, bands)):
        raise ValueError("give `ignore`, `column` and `bands` to the reader itself")
    opened = iter(open_all([item for item in data if is_path(item)], ignore, column, bands))
    sets = [next(opened) if is_path(item) else item for item in data]
    files = [path for images in sets for one in images.samples for path in (one.image, one.mask)]
    inputs = identities(filter(None, [*files, start]))
    for path in (output, table, picture):
        check_spares(path, inputs)
    parts = RECIPES[model]
    whole = _new_model(sets[0], parts, size, start, seed)
    views, validation = split_up(sets, shares, whole.bands, classes)

    names = [images.root.resolve().name for images in sets]
    record = dict(recipe=model, data=names, shares=shares, minutes=minutes, steps=steps, seed=seed)
    labels = digest([[[one.name for one in s.samples], s._settings()] for s in sets] + [classes])
    first = dict(start=start and os.fspath(start), size=whole.settings["size"], labels=labels)
    run = Run.resumed(checkpoint, json.loads(json.dumps(record | first, default=float)))
    if run.tensors:
        whole.load_state_dict(run.under("model"))

    from .loop import Budget, Loop
    from .tasks import BoundaryTask, ScorerTask

    def report(name: str, spent: float, row: dict[str, Any] | None) -> None:
        if row:
            write_curves(run.rows, table, picture)
        if progress:
            progress(name, spent, row)

    leads = True
    for name in list(parts)[run.stage :]:
        task = (BoundaryTask if name == "mdednet" else ScorerTask)(whole, views, validation)
        run.seconds += 0 if run.step else monotonic() - began  # reading counts too
        budget = Budget(60 * parts[name] * (minutes or math.inf), steps or math.inf)
        leads = Loop(task, run, budget, checkpoint, seed, report).fit(**hardware)
        whole.cpu().eval()
        if name == "mdednet":  # now, so that the scorer and the threshold fit what is stored
            _round_to_half(whole)
        run, began = Run(run.settings, run.stage + 1, rows=run.rows), monotonic()
        run.put("model", whole.state_dict())
        if leads:
            run.save(checkpoint)

    if not leads:
        return whole
    scores = calibrate(whole, validation.graphs(whole))
    whole.threshold = scores["threshold"]
    taken = {row["part"]: row["step"] for row in run.rows}
    earlier = {"start": whole.record} if start else {}
    whole.record = {key: run.settings[key] for key in record} | earlier
    whole.record |= dict(steps=taken, f=scores["f"], qr=scores["qr"], regiongraph=__version__)
    save(whole, output)
    checkpoint.unlink(missing_ok=True)
    return whole.eval()


def _check(
    model: str, data: list, shares: list, size: Any, start: Any, minutes: Any, **counts: Any
) -> None:
    if model not in RECIPES:
        raise ValueError(f"there is no model {model!r}; choose from {', '.join(RECIPES)}")
    if not data or len(shares) != len(data) or not all(0 < share < math.inf for share in shares):
        raise ValueError("give at least one dataset, and one positive share for each or none")
    if size and (start or model == "edge-scorer"):
        raise ValueError("`size` is that of a new boundary network; leave it out here")
    if minutes is not None and not (isinstance(minutes, Real) and 0 < float(minutes) < math.inf):
        raise ValueError(f"minutes must be a positive number, got {minutes!r}")
    for name, value in counts.items():
        least = int(name != "seed")
        if not (isinstance(value, Integral) and int(value) >= least):
            raise ValueError(f"{name} must be a whole number from {least}, got {value!r}")
    if find_spec("lightning") is None:
        raise ImportError(
            "training needs Lightning; install the `train` extra: pip install '.[train]' in a clone"
        )


def _hardware(device: str, devices: int, nodes: int) -> dict[str, Any]:
    """As Lightning's `Trainer` takes it."""
    found = check_device(device)
    chosen = devices if found.index is None else list(range(found.index, found.index + devices))
    strategy = "ddp" if devices * nodes > 1 else "auto"
    return dict(accelerator=found.type, devices=chosen, num_nodes=nodes, strategy=strategy)


def _new_model(
    images: LabelledImages, parts: dict, size: str | None, start: Any, seed: int
) -> Learned:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        if not start:
            size = (size or "small") if "mdednet" in parts else None
            return Learned(band_names(images[0][0]), size, "edge-scorer" in parts)
        earlier = load_whole(start)
        if getattr(earlier, "network", None) is None:
            raise ValueError(f"{start} has no boundary network to start from; name another model")
        model = Learned(earlier.bands, earlier.settings["size"], "edge-scorer" in parts)
    model.network, model.record = earlier.network, earlier.record
    return model


def _round_to_half(model: Learned) -> None:
    """The convolutions, which halves the file."""
    for weight in model.parameters():
        if weight.dim() == 4:
            weight.data.copy_(weight.data.half())
