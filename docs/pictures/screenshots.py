"""Takes the manual's screenshots into docs/images, by running the flowgraphs and Companion.

    xvfb-run -s "-screen 0 1600x1200x24 -dpi 96" python docs/pictures/screenshots.py [NAME ...]

On a desktop, `xvfb-run` is not needed. Each picture has its own process, since Qt and GTK cannot share one.
"""

import argparse
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


def decoder_view(path):
    """Radio 1 among 32 others on the crowd profile, with every one of them sending."""
    from gnuradio.rodd._pmts import slots_pdu
    from gnuradio.rodd.panels import qt
    from PyQt5 import Qt

    import rodd
    from rodd.sim import Network, Scenario
    from rodd.sim.scenario import Radio, full_mesh
    from rodd.sim.traffic import FrameTraffic

    addresses = list(range(1, 34))
    scenario = Scenario(tuple(map(Radio, addresses)), full_mesh(addresses, (10.0, 40.0)), profile="crowd")
    nodes = [rodd.FrameNode(address, profile="crowd", decode=address == 1) for address in addresses]
    reports = []
    nodes[0].on_superframe(reports.append)
    for node in nodes:
        FrameTraffic(node)
    Network(scenario, 1, nodes).run(3.5)

    application, view = Qt.QApplication([]), qt.decoder_view("Inside radio 1's decoder", "crowd")
    view.widget.resize(1120, 820)
    view.widget.show()
    view._unread.append(slots_pdu(reports[-1].superframe))
    _wait(application, lambda: view.chart.frame)
    view.widget.grab().save(path)


def frames(path):
    _window("frames", path, (1100, 780), seconds=5)


def loopback(path):
    _window("loopback", path, (1000, 700), seconds=5, prepare=lambda top: top.tabs.setCurrentIndex(1))


def chat(path):
    def talk(top):
        lines = "Can anyone hear me?", "Yes, even while I send.", "So can I, on the same frequency."
        for box, line in zip((top.chat_1, top.chat_2, top.chat_3), lines, strict=True):
            box.entry.setText(line)
            box.entry.returnPressed.emit()

    _window("chat", path, (1000, 600), seconds=10, prepare=talk)


def constellations(path):
    _window("wide", path, (1000, 620), seconds=6)


def frames_grc(path):
    _companion("frames", path)


def pluto_frames_grc(path):
    _companion("pluto_frames", path)


def _window(name, path, size, seconds, prepare=lambda top: None):
    """After so many seconds of air."""
    from PyQt5 import Qt

    subprocess.run([sys.executable, "-m", "rodd_cli", "grc", name, "--compile", "."], check=True)
    sys.path.insert(0, os.getcwd())  # Its embedded blocks are modules beside it.
    application, program = Qt.QApplication([]), runpy.run_path(f"{name}.py")
    top = program[name]()
    program["snippets_main_after_init"](top)
    top.resize(*size)
    top.start()
    top.show()
    prepare(top)
    _wait(application, lambda: top.channel.time > seconds)
    top.grab().save(path)
    top.close()


def _wait(application, condition):
    from PyQt5 import Qt

    timer = Qt.QTimer(timeout=lambda: condition() and application.quit())
    timer.start(100)
    application.exec_()


def _companion(name, path):
    """As its File, Screen Capture would."""
    import gi

    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    from gi.repository import GLib
    from gnuradio import gr
    from gnuradio.grc.gui.Platform import Platform

    # isort: split
    from gnuradio.grc.gui import Application, Utils  # Before Platform, these fail in a circular import.

    os.environ["GRC_BLOCKS_PATH"] = str(ROOT / "gr-rodd/blocks")
    version = gr.major_version(), gr.api_version(), gr.minor_version()
    platform = Platform(
        version=gr.version(), version_parts=version, prefs=gr.prefs(), install_prefix=gr.prefix()
    )
    platform.build_library()
    application = Application.Application([str(ROOT / f"grc/{name}.grc")], platform)

    def capture():
        try:
            Utils.make_screenshot(application.main_window.current_flow_graph, path)
        finally:
            application.quit()

    GLib.idle_add(capture)
    application.run()


PICTURES = {
    take.__name__.replace("_", "-"): take
    for take in (decoder_view, frames, frames_grc, pluto_frames_grc, loopback, chat, constellations)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(PICTURES)}; by default all")
    parser.add_argument("--into", type=lambda text: Path(text).resolve(), default=ROOT / "docs/images")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PICTURES):
        parser.error(f"there is no picture called {', '.join(unknown)}")
    for name in arguments.names or PICTURES:
        if arguments.here:
            PICTURES[name](str(arguments.into / f"{name}.png"))
            continue
        # A home of its own, so that no saved window size or theme gets into the picture.
        with tempfile.TemporaryDirectory() as home:
            folders = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR", "XDG_STATE_HOME"), home)
            command = [sys.executable, Path(__file__).resolve(), "--here", "--into", arguments.into, name]
            subprocess.run(command, check=True, cwd=home, env=os.environ | folders)
