"""`regiongraph train`."""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..io.atomic import identities
from ..io.formats import training_files
from ..io.paths import check_exists
from .arguments import check_outputs, parse_reading
from .console import note, one_line, stage, telling_of_compilation


class Model(StrEnum):
    learned = "learned"
    mdednet = "mdednet"
    edge_scorer = "edge-scorer"


class Size(StrEnum):
    small = "small"
    paper = "paper"


def train(
    model: Annotated[
        Model,
        Argument(
            metavar="MODEL",
            help="mdednet finds boundaries, edge-scorer judges borders, and learned is both.",
        ),
    ],
    data: Annotated[
        list[Path],
        Argument(
            metavar="DATA...",
            help="Folders with {train,val}/{images,masks}, with images and masks, or with a "
            "benchmark as it unpacks. The first gives the validation images.",
        ),
    ],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The model, a .safetensors file. Learning curves go beside it as .csv and .png.",
        ),
    ],
    minutes: Annotated[
        float | None,
        Option(metavar="N", help="The time to take, to which the learning rate is fitted; 10."),
    ] = None,
    steps: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Steps for each part instead, so that a run repeats."),
    ] = None,
    seed: Annotated[int, Option(min=0, metavar="N", help="Of weights and augmentation.")] = 0,
    size: Annotated[Size | None, Option(help="Of a new MDEDNet; small by default.")] = None,
    start: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="A model, or learned, whose boundary network is trained further; edge-scorer uses "
            "it as it is.",
        ),
    ] = None,
    shares: Annotated[
        str | None, Option(metavar="LIST", help="How often each DATA is drawn from, such as 4,1.")
    ] = None,
    ignore: Annotated[
        list[str] | None,
        Option(
            metavar="VALUE",
            help="A number or '#RRGGBB' that means unlabelled, in place of 0 or black; repeat for "
            "several.",
        ),
    ] = None,
    classes: Annotated[
        bool, Option("--classes", help="The masks' numbers are classes, not objects.")
    ] = False,
    column: Annotated[
        str | None, Option(metavar="NAME", help="The polygons' column of class numbers.")
    ] = None,
    bands: Annotated[
        str | None, Option(metavar="LIST", help="Bands by number from 1 or by name: 4,3,2.")
    ] = None,
    device: Annotated[str, Option(metavar="NAME", help="cpu, cuda or cuda:N.")] = "cpu",
    devices: Annotated[
        int, Option(min=1, metavar="N", help="Processes or GPUs on each machine, through DDP.")
    ] = 1,
    nodes: Annotated[int, Option(min=1, metavar="N", help="Machines.")] = 1,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing outputs.")] = False,
) -> None:
    """Train a merge model for `segment --criterion FILE`.

    The best weights on the validation images are kept. After a kill, the same command resumes.
    """
    for path in data:
        check_exists(path)
    if start and start != "learned":
        check_exists(start)
    table, picture, checkpoint = training_files(output)
    inputs = identities([start] if start else [])
    check_outputs([output], inputs, overwrite, (".safetensors",))
    # An unfinished run has written curves already, and DDP's other processes write none.
    ranks = "LOCAL_RANK", "NODE_RANK", "RANK", "SLURM_PROCID"
    leads = all(os.environ.get(name, "0") == "0" for name in ranks)
    check_outputs([table, picture], inputs, overwrite or checkpoint.exists() or not leads)
    options: dict[str, Any] = parse_reading(bands, None, None, None)
    try:
        options["shares"] = shares and [float(share) for share in shares.split(",")]
    except ValueError:
        raise ValueError(
            f"--shares takes a number for each DATA, as in 4,1; got {shares!r}"
        ) from None
    options |= dict(minutes=minutes, steps=steps, seed=seed, size=size and size.value, start=start)
    options |= dict(ignore=ignore or None, classes=classes, column=column)
    options |= dict(device=device, devices=devices, nodes=nodes)
    resumes = checkpoint.exists()

    with stage("training", shown=leads) as bar, telling_of_compilation():
        from .. import training

        def progress(part: str, spent: float, row: dict[str, Any] | None) -> None:
            nonlocal resumes
            if resumes:
                note(f"resuming {part} at {spent:.0%} from {checkpoint}")
                resumes = False
            bar(round(1000 * spent), 1000)
            if row:
                keys = [key for key in ("loss", "score", "f", "qr") if key in row]
                figures = ", ".join(f"{key} {row[key]:.3f}" for key in keys)
                note(f"{part}: {spent:.0%}, step {row['step']:,}, {figures}")

        found = training.train(model.value, data, output, progress=progress, **options)
    if leads:
        scores = f"F {found.record['f']:.3f} and QR {found.record['qr']:.3f} on validation"
        written = ", ".join(map(str, (output, table, picture)))
        print(
            one_line(f"{model.value}: {scores} at threshold {found.threshold:g}; wrote {written}")
        )
