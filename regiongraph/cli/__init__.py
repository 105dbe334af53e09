"""The `regiongraph` command. Nothing heavy is imported until the arguments have been checked."""

import gc
import io
import os
import sys
from contextlib import nullcontext
from functools import partial
from typing import Annotated

import typer

from .. import __version__
from ..utils.compile_ahead import compiling_ahead
from ..utils.limits import TIGHT, address_limit, limit_hint
from . import flags
from .commands import classify, demo, evaluate, info, predict, segment, train, view
from .console import explain, print_note, printing_notes
from .flag_names import as_flags

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    epilog=flags.examples("demo", "segment demo/scene.tif -o fields.gpkg", "segment --help"),
    context_settings=dict(help_option_names=["--help", "-h"], max_content_width=100),
)
for module in (segment, view, classify, predict, evaluate, train, info, demo):
    command = getattr(module, module.__name__.rpartition(".")[2])
    app.command(epilog=module.EXAMPLES)(command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Segment images by merging a graph of superpixels, and map their classes."""
    if version or context.invoked_subcommand is None:
        print(f"regiongraph {__version__}" if version else context.get_help())
        raise typer.Exit


def main() -> None:
    # Importing PyG makes a million objects, which the collector would scan again and again.
    gc.set_threshold(1_000_000)
    # Without huge pages, torch spends a fifth of a large image's time on getting fresh memory.
    if os.path.isdir("/sys/kernel/mm/transparent_hugepage"):
        os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    if address_limit() < TIGHT:  # an abort leaves no time to say it
        print_note(f"warning: {limit_hint()} if the command fails")
    merges = sys.argv[1:2] in (["segment"], ["view"], ["demo"], ["classify"])
    with compiling_ahead("regiongraph.engines.kernel.loop") if merges else nullcontext():
        status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def run(arguments: list[str]) -> int:
    """Run the command, and give its exit status. Whatever goes wrong is told in one line."""
    # A console that is not UTF-8, as a pipe on Windows, lacks the letters of some names.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        sys.stdout.reconfigure(errors="backslashreplace")
    with printing_notes(partial(_with_flags, arguments)):
        try:
            return app(arguments, prog_name="regiongraph", standalone_mode=False) or 0
        except (KeyboardInterrupt, typer.Abort):
            return 130
        except Exception as error:
            if os.environ.get("REGIONGRAPH_DEBUG"):
                raise
            print_note(f"error: {explain(error)}")
            return getattr(error, "exit_code", 1)


def _with_flags(arguments: list[str], message: str) -> str:
    if "`" not in message:
        return message
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    running: list = next((commands[word].params for word in arguments if word in commands), [])
    return as_flags(message, [flag for option in running for flag in option.opts], arguments)
