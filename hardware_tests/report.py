"""One HTML file, plots and all, to attach to a bug report."""

import base64
import io
import platform
import time
from collections import defaultdict
from dataclasses import dataclass, field
from html import escape
from importlib import metadata

from matplotlib.figure import Figure

_STYLE = """
body { font: 15px sans-serif; max-width: 52em; margin: 2em auto } h2 { font-size: 1.1em; margin-top: 2em }
td { padding: 0.1em 1.5em 0.1em 0; vertical-align: top } img { max-width: 100% } pre { white-space: pre-wrap }
.passed { color: green } .failed { color: red } .skipped, .interrupted { color: gray }
"""
_PACKAGES = ("gr-rodd", "pyadi-iio", "pylibiio", "numpy", "numba")


@dataclass
class Section:
    outcome: str = "interrupted"
    message: str = ""
    facts: list = field(default_factory=list)
    figures: list = field(default_factory=list)

    def note(self, name, value):
        self.facts.append((name, value))

    def plot(self, x_label, y_label):
        """Axes to draw on."""
        self.figures.append(figure := Figure(figsize=(7, 3), layout="constrained"))
        axes = figure.subplots()
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.grid(alpha=0.3)
        return axes


class Report:
    """A pytest plug-in. It writes whatever was measured, even after a failure or Ctrl-C."""

    def __init__(self, path, rig):
        self.path = path
        self._rig = rig
        self._sections = defaultdict(Section)

    def section(self, test):
        return self._sections[test]

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            section = self.section(report.nodeid)
            section.outcome = report.outcome
            if report.skipped:
                section.message = report.longrepr[2]
            elif report.failed:
                crash = getattr(report.longrepr, "reprcrash", None)
                section.message = crash.message if crash else report.longreprtext

    def pytest_sessionfinish(self):
        first = self._rig.radios[0]
        setup = [
            ("date", time.strftime("%Y-%m-%d %H:%M %Z")),
            ("system", f"{platform.platform()}, Python {platform.python_version()}"),
            ("packages", ", ".join(f"{name} {_version(name)}" for name in _PACKAGES)),
            ("radios", ", ".join(radio.uri for radio in self._rig.radios)),
            ("air", f"{first.carrier / 1e6:.10g} MHz at {first.sample_rate / 1e6:g} MS/s"),
            ("gains", f"transmit {first.transmit_gain:g} dB, receive {first.receive_gain:g} dB"),
            ("buffers", _buffers(first)),
        ]
        title = "gr-rodd hardware report"
        parts = [f'<!doctype html><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>']
        parts += [f"<h1>{title}</h1>", _table(setup)]
        for test, section in self._sections.items():
            name = test.partition("::test_")[2].replace("_", " ").replace("[", " [")
            parts.append(f'<h2>{escape(name)}: <span class="{section.outcome}">{section.outcome}</span></h2>')
            parts += [f"<pre>{escape(section.message)}</pre>"] * bool(section.message)
            parts += [_table(section.facts), *map(_image, section.figures)]
        with self.path.open("x", encoding="utf-8") as file:
            file.write("\n".join(parts))


def _buffers(radio):
    latency = f"{'up to ' * radio.adapts_latency}{radio.transmit_latency:g} s ahead"
    counts = f"{radio.transmit_buffers} to send, {latency}, and {radio.receive_buffers} to receive"
    return f"{radio.block_size} samples each: {counts}"


def _version(package):
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def _table(rows):
    cells = (f"<tr><td>{escape(str(name))}</td><td>{escape(str(value))}</td></tr>" for name, value in rows)
    return f"<table>{''.join(cells)}</table>"


def _image(figure):
    figure.savefig(png := io.BytesIO(), format="png", dpi=100)
    return f'<img src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
