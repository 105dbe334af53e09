"""`train`: from labelled folders to a model's file."""

import json
import math
import os
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from time import monotonic
from typing import Any

import torch

from .. import __version__
from ..catalogue import MODELS, check_model, with_role
from ..datasets.labelled import LabelledImages
from ..image.types import BandsLike, FilePath
from ..io.annotations.matching import Ignore
from ..models.landcover.classifier import Classifier
from ..models.merge.deepmerge import DeepMerge
from ..models.merge.general import ZOOMS, General
from ..models.merge.learned import Learned
from ..models.merge.taught import Taught
from ..models.merge.volume_scorer import VolumeScorer
from ..models.serialization import save
from ..nn.mdednet import SIZES
from ..utils.atomic import check_spares, identities
from ..utils.devices import check_device
from ..utils.extras import need
from ..utils.formats import output_suffix, training_files
from ..utils.locks import reserving_output
from ..utils.paths import is_path
from ..utils.urls import public
from ..utils.volumes import check_spacing, not_for_volumes
from .checkpoint import Checkpoint
from .curves import write_curves
from .data.class_source import ClassSource
from .data.mask_source import MaskSource
from .data.object_patches import ObjectPatches
from .data.pair_source import PairSource
from .data.volume_source import VolumeSource
from .factory import continues_general, new_classifier, new_general, new_merge_model
from .validation import Validation, calibrate


@reserving_output
def train(
    model: str,
    data: FilePath | LabelledImages | Sequence[FilePath | LabelledImages],
    output: str | os.PathLike,
    *,
    minutes: float | None = None,
    steps: int | None = None,
    seed: int = 0,
    encoder: str | torch.nn.Module | None = None,
    blocks: Sequence[int] | None = None,
    crop: int | None = None,
    batch: int | None = None,
    rate: float | None = None,
    start: str | os.PathLike | None = None,
    pairs: str | os.PathLike | None = None,
    shares: Sequence[float] | None = None,
    ignore: Ignore | None = None,
    classes: bool = False,
    background: bool = False,
    generated: float | None = None,
    column: str | None = None,
    bands: BandsLike | None = None,
    device: str = "cpu",
    devices: int = 1,
    nodes: int = 1,
    progress: Callable[[str, float, dict[str, Any] | None], None] | None = None,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
) -> Learned | General | DeepMerge | Classifier | Taught | VolumeScorer:
    """Train a merge model or a land-cover classifier on labelled images, and save it.

    The weights with the best validation score are kept, and the threshold of a merge model is
    calibrated, except for DeepMerge. Learning curves are written next to `output`, as .csv and
    .png. Until the end there is also a .checkpoint file, from which the same call resumes.
    docs/learning.md and docs/land-cover.md describe the training.

    Args:
        model: the boundary network "mdednet"; one of the edge scorers "edge-scorer", "gat" and
            "band-weights"; "learned", which trains "mdednet" and then "edge-scorer"; "general";
            or "deepmerge". Or a `Classifier`: "segat", "sanet", "unet", "fcn" or "node-gat".
        data: a folder that `RegionGraphDataset` accepts, a reader, or a list of those. The
            validation images come from the first.
        output: a .safetensors file.
        minutes, steps: the budget; by default 10 minutes. The learning rate decreases to 0 at its
            end. `steps` applies to each part of the model. With only `steps`, a run is exactly
            reproducible.
        encoder: "small" or "paper", the size of a new MDEDNet or S2Former. For "deepmerge", also
            the name of a timm model, a module, or a frozen encoder such as "sam2" or "dinov2". For
            a classifier, the name of a timm model; "resnet18" by default.
        blocks: for "segat", its numbers of local and of global blocks; (1, 3) by default.
        crop, batch: for a classifier, the side of the training patches in pixels, and their number
            per step on each device.
        rate: the peak learning rate of a classifier; by default 0.002, or 0.005 for "node-gat".
        start: a model to fine-tune: its file, "learned" or "general". From a `General`, "learned"
            and "mdednet" also give a `General`. The edge scorers use its boundary network
            unchanged. "segat" and "unet" can use a SaNet as their encoder.
        pairs: for "deepmerge" or "edge-scorer", a file of labelled pairs to train on instead of
            masks; or a folder with one such file per image, named like the image. `data` then names
            images, or folders of images. The scorer is then fitted as by `teach`: on the CPU, with
            no budget, random seed or learning curves.
        shares: the sampling weight of each item of `data`; equal by default.
        ignore, column, bands: as for `LabelledImages`.
        volume, spacing: as for `LabelledImages`, for "edge-scorer". Beside `images` and `masks`,
            the folder has `boundaries`, and optionally `fragments`; see docs/volumes.md.
        classes: the numbers in the masks are classes, not objects. So an object may continue into
            unlabelled pixels.
        background: for "general": the unlabelled pixels are no object. The model then learns
            objects against background, for `objects_only` of `rg.segment`.
        generated: for "general", the share of generated scenes among the training patches, from 0
            to under 1. The default is 0.5, or 0 with `start`. With 0, the model is for one kind
            of scene at one scale.
        device, devices, nodes: "cpu" or "cuda", the number of processes on each machine, and the
            number of machines. Several processes use Lightning's distributed data parallel (DDP)
            strategy, which runs your script once in each. Only the first calibrates and writes.
        progress: called after each step with the name of the part, the fraction of its budget that
            is spent, and after a validation the new row of the learning curves.

    Examples:
        >>> model = rg.training.train("edge-scorer", farms, folder / "m.safetensors", steps=20)
        >>> rg.models.load(folder / "m.safetensors").threshold == model.threshold
        True
    """
    began = monotonic()
    data = [data] if isinstance(data, str | os.PathLike | LabelledImages) else list(data)
    for_masks = dict(shares=shares, ignore=ignore, column=column, classes=classes or None)
    own: dict[str, Any] = dict(blocks=blocks, crop=crop, batch=batch, rate=rate)
    model = "general" if continues_general(model, start) else model
    _check_general(model, background, generated)
    of_volumes = _are_volumes(data, volume, spacing, model, start or pairs)
    _check_options(model, encoder, start, pairs, for_masks, own)
    shares = [1.0] * len(data) if shares is None else list(shares)
    counts = dict(steps=1 if steps is None else steps, seed=seed, devices=devices, nodes=nodes)
    counts |= {key: own[key] for key in ("crop", "batch") if own[key] is not None}
    _check(data, shares, dict(minutes=minutes, rate=rate), **counts)
    teaches = pairs is not None and model == "edge-scorer"
    if not teaches:
        need("lightning", "training")
    minutes = 10 if minutes is None and steps is None else minutes
    check_device(device)
    output_suffix(output, (".safetensors",))
    table, picture, checkpoint = training_files(output)
    source: MaskSource | PairSource
    if pairs is None:
        masks = ClassSource if model in with_role("classifier") else MaskSource
        reading: dict[str, Any] = dict(ignore=ignore, column=column, bands=bands)
        if volume and any(map(is_path, data)):
            reading |= dict(volume=True, spacing=spacing)
        source = (VolumeSource if of_volumes else masks)(data, shares, classes, **reading)
    else:
        source = PairSource(data, pairs, bands)
    inputs = identities(filter(None, [*source.files, start]))
    for path in (output,) if teaches else (output, table, picture):
        check_spares(path, inputs)
    if teaches and isinstance(source, PairSource):
        save(taught := source.teach(start), output)
        return taught
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        whole: Any = (
            new_classifier(model, source, encoder, blocks, start)
            if isinstance(source, ClassSource)
            else VolumeScorer()
            if of_volumes
            else new_general(start, background)
            if model == "general"
            else new_merge_model(model, source, encoder, start)
        )
    views: Any
    validation: Any
    if isinstance(source, ClassSource):
        views, validation = source.crops(whole, crop, batch)
    elif isinstance(source, VolumeSource):
        views, validation = source.crops()
    elif isinstance(source, MaskSource) and model == "general":
        generated = (0.0 if start else 0.5) if generated is None else generated
        views, validation = source.train_and_val(None, background)
        views = ObjectPatches(views, generated, background)
        whole.zooms = ZOOMS if generated else (views.zoom,) * len(ZOOMS)
    else:
        views, validation = source.train_and_val(whole.bands)

    parts, names = MODELS[model].tasks, source.names
    record = dict(recipe=model, data=names, shares=shares, minutes=minutes, steps=steps, seed=seed)
    if isinstance(source, ClassSource):
        record |= dict(crop=views.side, batch=views.count, rate=rate, ignore=source.sets[0].ignore)
    if model == "general":
        record |= dict(background=background, generated=generated)
    sizes = {key: whole.settings.get(key) for key in ("size", "encoder", "blocks")}
    first = dict(start=start and public(start), **sizes, labels=source.labels)
    run = Checkpoint.resumed(checkpoint, json.loads(json.dumps(record | first, default=float)))
    if run.tensors:
        whole.load_state_dict(run.under("model"))

    from .tasks.boundary import BoundaryTask
    from .tasks.deepmerge_frozen import deepmerge_task
    from .tasks.edge_scorers import GraphTask, ScorerTask, VolumeTask, WeightsTask
    from .tasks.landcover import NodeTask, PixelTask
    from .tasks.objects import IouScorerTask, ObjectNetTask
    from .trainer import Budget, TrainingLoop

    scorer = VolumeTask if of_volumes else ScorerTask
    kinds = BoundaryTask, scorer, GraphTask, WeightsTask, deepmerge_task(whole, bool(pairs))
    others = PixelTask, NodeTask, ObjectNetTask, IouScorerTask
    tasks = {kind.name: kind for kind in (*kinds, *others)}

    def report(name: str, spent: float, row: dict[str, Any] | None) -> None:
        if row:
            write_curves(run.rows, table, picture)
        if progress:
            progress(name, spent, row)

    leads = True
    for name in list(parts)[run.stage :]:
        task = tasks[name](whole, views, validation, seed)
        if rate and isinstance(task, PixelTask):
            task.rate = rate
        budget = Budget(60 * parts[name] * (minutes or math.inf), steps or math.inf)
        if not run.step:  # reading counts too, but must leave time to learn
            run.seconds += min(monotonic() - began, budget.seconds / 2)
        leads = TrainingLoop(task, run, budget, checkpoint, report).fit(
            **_hardware(device, devices, nodes)
        )
        whole.cpu().eval()
        # Now, so that the scorer and the threshold fit what is stored.
        if name in ("mdednet", "object-net", "classifier"):
            _round_to_half(whole)
        run, began = Checkpoint(run.settings, run.stage + 1, rows=run.rows), monotonic()
        run.put("model", whole.state_dict())
        if leads:
            run.save(checkpoint)

    if not leads:
        return whole
    if of_volumes or (isinstance(validation, Validation) and isinstance(whole, Learned)):
        scores = calibrate(whole, validation.graphs(whole))
        whole.threshold = scores["threshold"]
    else:  # the other thresholds follow from the method, and a classifier has none
        scores = max(reversed(run.rows), key=lambda row: row["score"])
    told = "f", "qr", "best_threshold", "accuracy", "f1", "iou", "object_iou", "object_f1"
    scores = {key: scores[key] for key in told if key in scores}
    taken = {row["part"]: row["step"] for row in run.rows}
    earlier = {"start": whole.record} if start else {}
    whole.record = {key: run.settings[key] for key in record} | earlier
    whole.record |= dict(steps=taken, **scores, regiongraph=__version__)
    save(whole, output)
    checkpoint.unlink(missing_ok=True)
    return whole.eval()


def _check_options(
    model: str,
    encoder: Any,
    start: FilePath | None,
    pairs: FilePath | None,
    for_masks: dict,
    own: dict,
) -> None:
    check_model(model)
    tasks, classifiers = MODELS[model].tasks.keys(), with_role("classifier")
    if encoder is not None and not tasks & {"mdednet", "deepmerge", "classifier"}:
        raise ValueError(f"{model} has no `encoder`; leave it out")
    if "mdednet" in tasks and encoder not in (None, *SIZES):
        raise ValueError(f"the `encoder` of {model} is {' or '.join(SIZES)}; got {encoder!r:.40}")
    if model in classifiers and (encoder in SIZES or not isinstance(encoder, str | None)):
        raise ValueError(f"the `encoder` of a {model} is a timm model's name, such as 'resnet18'")
    for name, value in own.items():
        if value is not None and model not in (("segat",) if name == "blocks" else classifiers):
            raise ValueError(f"{model} has no `{name}`; leave it out")
    if start and isinstance(encoder, str):
        raise ValueError("the model in `start` has its own encoder; leave `encoder` out")
    if pairs is not None and model not in ("deepmerge", "edge-scorer"):
        raise ValueError(f"{model} learns from masks; for `pairs`, train deepmerge or edge-scorer")
    if pairs is not None and (given := [k for k, v in for_masks.items() if v is not None]):
        raise ValueError(f"`{given[0]}` is for masks; leave it out with `pairs`")


def _are_volumes(data: list, volume: bool, spacing: Any, model: str, other: object) -> bool:
    """`other` is a `start` or `pairs`."""
    check_spacing(spacing, volume)
    kinds = {volume if is_path(item) else getattr(item, "volume", False) for item in data}
    if len(kinds | ({True} if volume else set())) > 1:
        raise ValueError("give `volume=True` to each reader, and do not mix volumes with images")
    if True in kinds and (model != "edge-scorer" or other):
        what = "`start` or `pairs`" if model == "edge-scorer" else f"the model {model}"
        raise not_for_volumes(what, "train a new edge-scorer on masks")
    return True in kinds


def _check_general(model: str, background: bool, generated: float | None) -> None:
    if model != "general" and (background or generated is not None):
        name = "background" if background else "generated"
        raise ValueError(f"{model} has no `{name}`; train general, with `start='general'`")
    if generated is not None and not (isinstance(generated, Real) and 0 <= generated < 1):
        raise ValueError(f"`generated` must be a share from 0 to under 1, got {generated!r}")


def _check(data: list, shares: list, amounts: dict, **counts: Any) -> None:
    if not data or len(shares) != len(data) or not all(0 < share < math.inf for share in shares):
        raise ValueError(
            "give at least one dataset; `shares`, if given, needs one positive share for each"
        )
    for name, value in amounts.items():
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise ValueError(f"`{name}` must be a positive number, got {value!r}")
    for name, value in counts.items():
        least = {"seed": 0, "crop": 64}.get(name, 1)
        if not (isinstance(value, Integral) and int(value) >= least):
            raise ValueError(f"`{name}` must be a whole number from {least}, got {value!r}")


def _hardware(device: str, devices: int, nodes: int) -> dict[str, Any]:
    """As Lightning's `Trainer` takes it."""
    checked = check_device(device)
    chosen = (
        devices if checked.index is None else list(range(checked.index, checked.index + devices))
    )
    hardware = dict(accelerator=checked.type, devices=chosen, num_nodes=nodes)
    if devices * nodes > 1:
        return hardware | dict(strategy="ddp")
    from lightning.pytorch.plugins.environments import LightningEnvironment

    # Or within a SLURM job, Lightning would demand as many processes as that has tasks.
    return hardware | dict(plugins=[LightningEnvironment()])


def _round_to_half(model: torch.nn.Module) -> None:
    """The convolutions, which halves the file."""
    for weight in model.parameters():
        if weight.dim() == 4:
            weight.data.copy_(weight.data.half())
