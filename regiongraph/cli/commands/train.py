"""`regiongraph train`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ...api.batch import check_new_outputs
from ...catalogue import MODELS, SHIPPED, check_model
from ...utils.atomic import identities
from ...utils.formats import training_files
from ...utils.locks import leads_training, reserved
from ...utils.paths import check_exists
from ...utils.report import begin, note
from .. import flags
from ..arguments import parse_list, parse_reading, parse_spacing
from ..console import one_line
from ..progress_bar import ProgressBar

EXAMPLES = "\n".join(
    [
        "\b\nMerge models:",
        *(f"  {name:<14}{one.about}" for name, one in MODELS.items() if one.role != "classifier"),
        "\n\b\nClassifiers:",
        *(f"  {name:<14}{one.about}" for name, one in MODELS.items() if one.role == "classifier"),
        "",
        flags.examples(
            "train edge-scorer farms --start learned --minutes 5 -o model.safetensors",
            "train general farms --start general --background --minutes 5 -o mine.safetensors",
            "train node-gat town --minutes 2 -o cover.safetensors",
        ),
    ]
)


def train(
    model: Annotated[str, Argument(metavar="MODEL", help="One of the models listed below.")],
    data: Annotated[
        list[str],
        Argument(
            metavar="DATA...",
            help="Folders with {train,val}/{images,masks}, with images and masks, with an "
            "annotation tool's export, or with an unpacked public benchmark. The validation images "
            "come from the first folder. With --pairs: images, or folders of images.",
        ),
    ],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The .safetensors file to write. Learning curves are written next to it as .csv "
            "and .png.",
        ),
    ],
    minutes: Annotated[
        float | None,
        Option(metavar="N", help="The time budget. The learning rate decreases to 0 at its end."),
    ] = None,
    steps: Annotated[
        int | None,
        Option(
            min=1,
            metavar="N",
            help="Instead of --minutes, the number of steps for each part of the model. This "
            "makes a run reproducible.",
        ),
    ] = None,
    seed: flags.Seed = 0,
    encoder: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="For mdednet, learned and deepmerge: small (the default) or paper. For deepmerge "
            "and the classifiers: a pretrained timm model; the default for classifiers is "
            "resnet18. segat and unet also accept sanet. deepmerge also accepts the frozen "
            "encoders sam2 and dinov2, by name, Hugging Face id or folder.",
        ),
    ] = None,
    blocks: Annotated[
        str | None,
        Option(
            metavar="LOCAL,GLOBAL",
            help="The numbers of local and global graph attention blocks in segat; 1,3 by default.",
        ),
    ] = None,
    crop: Annotated[
        int | None,
        Option(min=64, metavar="PIXELS", help="The side of the training patches of a classifier."),
    ] = None,
    batch: Annotated[
        int | None,
        Option(
            min=1, metavar="N", help="The number of patches in each training step of a classifier."
        ),
    ] = None,
    rate: Annotated[
        float | None,
        Option(
            metavar="N",
            help="The peak learning rate of a classifier; 0.002 by default, and 0.005 for "
            "node-gat.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="A model to fine-tune: its file, learned or general. The edge scorers use its "
            "boundary network unchanged. segat and unet can use a sanet as their encoder.",
        ),
    ] = None,
    pairs: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="For edge-scorer or deepmerge: train on labelled pairs from `view` instead of "
            "masks. They are GeoJSON lines whose property 'same' is true or false. Or a folder "
            "with one such file per image, named like the image.",
        ),
    ] = None,
    shares: Annotated[
        str | None,
        Option(metavar="LIST", help="The sampling weight of each DATA folder, such as 4,1."),
    ] = None,
    ignore: flags.Ignore = None,
    classes: flags.Classes = False,
    background: Annotated[
        bool,
        Option(
            "--background",
            help="For general: 0 in the masks is background, not unknown. The model then learns "
            "objects against background, for segment --objects-only.",
        ),
    ] = False,
    generated: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            help="For general: the share of generated scenes in training; 0.5 by default, and 0 "
            "with --start.",
        ),
    ] = None,
    column: flags.Column = None,
    bands: flags.Bands = None,
    volume: flags.Volume = False,
    spacing: flags.Spacing = None,
    device: flags.Device = "cpu",
    devices: Annotated[
        int,
        Option(
            min=1,
            metavar="N",
            help="The number of processes or GPUs on each machine, for distributed data parallel "
            "(DDP) training.",
        ),
    ] = 1,
    nodes: Annotated[int, Option(min=1, metavar="N", help="The number of machines.")] = 1,
    overwrite: flags.Overwrite = False,
) -> None:
    """Train a merge model or a land-cover classifier.

    Use a merge model with `segment`, and a classifier with `predict`. Training takes 10 minutes,
    unless you give --minutes or --steps. The weights with the best validation score are kept. If
    training is interrupted, the same command resumes it.

    A merge model reports the F value (F), which is the harmonic mean of region precision and
    recall, and the quality rate (QR), which is the mean of 1 - intersection over union per object.
    """
    check_model(model)
    for path in filter(None, [*data, pairs]):
        check_exists(path)
    if start and start not in SHIPPED:
        check_exists(start)
    table, picture, checkpoint = training_files(output)
    inputs = identities([start] if start else [])
    check_new_outputs([output], inputs, overwrite, (".safetensors",))
    # An unfinished run has written curves already, and DDP's other processes write none.
    leads = leads_training()
    curves = [] if pairs and model == "edge-scorer" else [table, picture]
    check_new_outputs(curves, inputs, overwrite or checkpoint.exists() or not leads)
    options: dict[str, Any] = parse_reading(bands, None, None, None)
    options["shares"] = parse_list("--shares", shares, float, "a number for each DATA, as in 4,1")
    options["blocks"] = parse_list("--blocks", blocks, int, "two counts, as in 1,3")
    options |= dict(volume=volume, spacing=parse_spacing(spacing))
    options |= dict(minutes=minutes, steps=steps, seed=seed, start=start)
    options |= dict(background=background, generated=generated)
    options |= dict(
        ignore=ignore or None, classes=classes, column=column, encoder=encoder, pairs=pairs
    )
    options |= dict(crop=crop, batch=batch, rate=rate, device=device, devices=devices, nodes=nodes)
    resumes = checkpoint.exists()

    with reserved([output] * leads), ProgressBar(shown=leads) as bar:
        begin(bar, "training")
        from ... import training

        def progress(part: str, spent: float, row: dict[str, Any] | None) -> None:
            nonlocal resumes
            if resumes:
                note(f"resuming {part} at {spent:.0%} from {checkpoint}")
                resumes = False
            bar("training", round(1000 * spent), 1000)
            if row:
                keys = [
                    key
                    for key in ("loss", "iou" if "iou" in row else "score", "f", "qr")
                    if key in row
                ]
                figures = ", ".join(f"{key} {row[key]:.3f}" for key in keys)
                note(f"{part}: {spent:.0%}, step {row['step']:,}, {figures}")

        trained = training.train(model, data, output, progress=progress, **options)
    if leads:
        if "iou" in trained.record:
            told = "accuracy {accuracy:.3f} and mean IoU {iou:.3f} on validation"
        elif "object_iou" in trained.record:
            told = "object IoU {object_iou:.3f} and object F1 {object_f1:.3f} on validation"
        elif not curves:
            told = "satisfies {agreement:.0%} of {pairs:,} labelled pairs"
        else:
            told = "accuracy {accuracy:.3f}" if pairs else "F {f:.3f} and QR {qr:.3f}"
            told += f" on validation at threshold {trained.threshold:g}"
        written = ", ".join(map(str, (output, *curves)))
        print(one_line(f"{model}: {told.format_map(trained.record)}; wrote {written}"))
