"""`rodd grc`: GNU Radio Companion, or its compiler, with the RODD blocks."""

import importlib
import importlib.util
import os
import sys
from pathlib import Path

import click

from rodd._system.advice import how_to_get
from rodd._system.process import become, data_folder
from rodd.errors import InputError, RoddError
from rodd_cli.gnu_radio import require_gnu_radio

# Companion runs flowgraphs with the Python that started it, which must be the one that has gr-rodd.
_LAUNCH = "import sys; sys.path.remove(''); sys.argv[0] = '{}'; from {} import main; sys.exit(main())"


@click.command()
@click.argument("file", default="loopback")
@click.option(
    "--compile",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    help="Open no window: write the flowgraph as a Python program into this directory.",
)
def command(file: str, directory: Path | None) -> None:
    """Open a flowgraph in GNU Radio Companion, with the RODD blocks in its tree.

    FILE is a .grc file or one of ours: loopback (the default), loopback_headless, frames, chat, wide,
    pluto_frames, pluto_node, pluto_node_headless, pluto_listen, pluto_play or soapy_node. Companion gets your
    own copy of ours, and you are told where it is.
    """
    require_gnu_radio("grc")
    blocks, flowgraphs = _folders()
    flowgraph = _find(file, flowgraphs).resolve()
    paths = [str(blocks), os.environ.get("GRC_BLOCKS_PATH", "")]
    os.environ["GRC_BLOCKS_PATH"] = os.pathsep.join(filter(None, paths))
    if directory:
        directory.mkdir(parents=True, exist_ok=True)
        arguments = [_LAUNCH.format("grcc", "gnuradio.grc.compiler"), "-o", str(directory.resolve())]
    else:
        _require_window()
        # Only in a checkout, and by its path, is one of ours opened where it is.
        in_checkout = not flowgraphs.is_relative_to(blocks.parent)
        if flowgraph.parent == flowgraphs.resolve() and not (in_checkout and Path(file).is_file()):
            flowgraph = _own_copy(flowgraph)
        arguments = [_LAUNCH.format("gnuradio-companion", "gnuradio.grc.main")]
    become([sys.executable, "-c", *arguments, str(flowgraph)])


def _folders() -> tuple[Path, Path]:
    """Of the block files and the flowgraphs: inside the package when installed, else in the checkout."""
    spec = importlib.util.find_spec("gnuradio.rodd")
    if spec and spec.origin:
        package = Path(spec.origin).parent
        if (package / "blocks").is_dir():
            return package / "blocks", package / "flowgraphs"
        if (package.parents[1] / "blocks").is_dir():
            return package.parents[1] / "blocks", package.parents[2] / "grc"
    raise RoddError("the RODD block files are missing; reinstall gr-rodd, then run `rodd doctor`")


def _find(name: str, flowgraphs: Path) -> Path:
    if Path(name).is_file() and name.endswith(".grc"):
        return Path(name)
    shipped = {path.stem: path for path in sorted(flowgraphs.glob("*.grc"))}
    if path := shipped.get(name.removeprefix("grc/").removesuffix(".grc")):
        return path
    raise InputError(f"there is no flowgraph {name!r}; give a .grc file or one of {', '.join(shipped)}")


def _own_copy(shipped: Path) -> Path:
    """Companion saves a flowgraph, and writes the program, beside the file. A copy once edited is kept."""
    folder = data_folder() / "flowgraphs"
    folder.mkdir(parents=True, exist_ok=True)
    copy, as_copied = folder / shipped.name, folder / f".{shipped.name}.as-copied"
    if not copy.exists() or (as_copied.exists() and copy.read_bytes() == as_copied.read_bytes()):
        for path in (copy, as_copied):
            path.write_bytes(shipped.read_bytes())
        click.echo(f"Opening a copy: {copy}", err=True)
    else:
        click.echo(f"Opening your edited copy: {copy}; delete it to get this release's", err=True)
    return copy


def _require_window() -> None:
    try:
        gi = importlib.import_module("gi")
        gi.require_version("Gtk", "3.0")
        gi.require_version("PangoCairo", "1.0")
        gi.require_foreign("cairo", "Context")
    except (ImportError, ValueError) as error:
        raise RoddError(f"GNU Radio Companion needs GTK ({error}); {how_to_get('gtk')}") from None
    if not importlib.import_module("gi.repository.Gtk").init_check()[0]:
        raise RoddError("there is no display for GNU Radio Companion; use a desktop, `ssh -X`, or --compile")
