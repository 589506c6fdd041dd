"""The shipped flowgraphs compile with grcc, and run."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from emulation import RODD, TIMEOUT, Command, Emulation, Inspector, until
from rodd import RoddError
from rodd.radio.pluto import facts as pluto_facts
from rodd.radio.pluto.device import PlutoSettings
from rodd_cli import grc

ROOT = Path(__file__).parents[2]
FLOWGRAPHS = sorted((ROOT / "grc").glob("*.grc"))
SAVED = ROOT / "tests/data/blocks_v1.grc"
COMPILED = {name: ROOT / f"tests/data/{name}-v1.py.txt" for name in ("pluto_listen", "pluto_node_headless")}
SENDER = dict.fromkeys([("calibration", 915), ("leakage", 915), ("samples", 915)], 1)
PLUTO = [path for path in FLOWGRAPHS if path.stem.startswith("pluto")]


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    home = str(tmp_path_factory.mktemp("home"))
    # GNU Radio keeps settings and caches in the home directory.
    folders = dict.fromkeys(
        ("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR", "XDG_STATE_HOME"), home
    )
    return {**os.environ, **folders, "QT_QPA_PLATFORM": "offscreen"}


@pytest.fixture(scope="module")
def run(environment):
    def run(*command, **extra):
        return subprocess.run(
            list(map(str, command)),
            env={**environment, **extra},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )

    return run


@pytest.fixture(scope="module")
def programs(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    blocks = str(ROOT / "gr-rodd/blocks")
    # The first release saved no `transmits`.
    older = folder / "older.grc"
    text = re.sub(r" +transmits: .*\n", "", (ROOT / "grc/pluto_node_headless.grc").read_text())
    older.write_text(text.replace("id: pluto_node_headless", "id: older"))
    result = run(shutil.which("grcc"), "-o", folder, *FLOWGRAPHS, SAVED, older, GRC_BLOCKS_PATH=blocks)
    assert result.returncode == 0, result.stdout + result.stderr
    return folder


def test_every_flowgraph_compiles(programs):
    assert len(FLOWGRAPHS) == 11
    for path in FLOWGRAPHS:
        compile((programs / f"{path.stem}.py").read_text(), path.name, "exec")


def test_every_block_is_documented_has_asserts_and_is_used_by_a_tested_flowgraph():
    used = {
        block["id"] for path in (*FLOWGRAPHS, SAVED) for block in yaml.safe_load(path.read_text())["blocks"]
    }
    for path in (ROOT / "gr-rodd/blocks").iterdir():
        block = yaml.safe_load(path.read_text())
        assert (
            block["id"] in used
            and block["documentation"]
            and (block.get("asserts") or "parameters" not in block)
        )
        assert f"`{block['label']}`" in (ROOT / "docs/block-reference.md").read_text()


def test_the_headless_loopback_runs(programs, run):
    result = run(sys.executable, programs / "loopback_headless.py", "--duration", 3.5)
    delivered, expected = map(int, re.search(r"(\d+) of (\d+) packets .*, 0 wrong", result.stdout).groups())
    assert result.returncode == 0 and delivered >= 0.99 * expected > 50


def test_a_flowgraph_saved_with_the_first_release_runs(programs, run):
    result = run(sys.executable, programs / "blocks_v1.py")
    assert result.returncode == 0, result.stderr
    assert "radio 1 heard {(2, 513)}; radio 2 heard {(1, 7)}" in result.stdout


QT_DRIVER = """
import gc, os, sys
# It takes hold of the tuples that the blocks' threads are still building, which now and then kills a block.
gc.get_objects = lambda *_: os._exit(print("something listed every object", file=sys.stderr, flush=True) or 1)
from PyQt5 import Qt
sys.path.insert(0, sys.argv[1])
import {name}
application = Qt.QApplication([])
top = {name}.{name}(**eval(sys.argv[2]))
top.start()
top.show()
{begin}
timer = Qt.QTimer(timeout=lambda: ({done}) and application.quit())
timer.start(100)
application.exec_()
top.close()
"""
# Radio 3 is the strong one. Before equalising, its points would lie on rings.
SHOWS_16_QAM = """
import numpy, re
def shows_16_qam(plot):
    levels = numpy.abs(plot.items[0].getData()) * 10**0.5
    errors = numpy.minimum(abs(levels - 1), abs(levels - 3))
    titled = re.search(r"radio 3.*: [1-9]\\d+ kbit/s", plot.titleLabel.text)
    return titled and "16-QAM" in plot.getAxis("bottom").labelText and numpy.mean(errors < 0.5) > 0.9
"""
# A stage for each thing that a lecturer would do. The generator ends once the last has shown its effect.
STAGES = """
def stages():
{}
steps = stages()
def until(condition):
    while not condition():
        yield False
def slide(name, value):
    getattr(top, f"_{{name}}_win").findChild(Qt.QDoubleSpinBox).setValue(value)
def snr_db(receiver, address):
    return next((one.snr_db for one in receiver.status().neighbors if one.address == address), -99)
def share(meter, address):
    count = meter.counts().get(address)
    return count.right / count.frames if count and count.frames > 200 else -1
"""
FRAMES = """
    yield from until(lambda: "2 of 2 neighbours, with 16 of" in top.view.summary.text())
    yield from until(lambda: share(top.meter_1, 2) > 0.95 and "% right" in top.meter_3.label.text())
    assert snr_db(top.receiver_1, 2) < 20
    echo = top.receiver_1.status().echo_level
    slide("weakest_db", 30), slide("echo_db", 40)
    yield from until(lambda: snr_db(top.receiver_1, 2) > 24 and top.receiver_1.status().echo_level < echo / 4)
    slide("doppler", 300), slide("rice_factor", 0)
    yield from until(lambda: share(top.meter_1, 2) < 0.9)
"""
PLUTO_FRAMES = """
    yield from until(lambda: "1 of 1 neighbours" in top.view.summary.text() and share(top.meter, 2) > 0.95)
    slide("transmit_gain", -40), slide("receive_gain", 30)
    print("slid", flush=True)
    input()
"""


@pytest.mark.parametrize(
    ("name", "begin", "done"),
    [
        (
            "chat",
            "top.chat_2.entry.setText('hi <b>'); top.chat_2.entry.returnPressed.emit()",
            "'2: hi <b>' in top.chat_1.log.toPlainText() and 'radio 2' in top.neighbors.legend.text()",
        ),
        (
            "loopback",
            "",
            "'%), 0 wrong' in top.table.label.text() and top.waveforms.trace().erased.any() "
            "and '3 of 3 neighbours' in top.view.summary.text()",
        ),
        ("frames", STAGES.format(FRAMES), "next(steps, True)"),
        ("wide", SHOWS_16_QAM, "[*(plots := top.constellations.plots)] == [2, 3] and shows_16_qam(plots[3])"),
    ],
    ids=["chat", "loopback", "frames", "wide"],
)
def test_the_windows_show_what_arrives(programs, run, name, begin, done):
    result = run(sys.executable, "-c", QT_DRIVER.format(name=name, begin=begin, done=done), programs, {})
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr


@pytest.mark.parametrize("path", PLUTO, ids=lambda path: path.stem)
def test_pluto_flowgraphs_start_quiet_with_manual_gain_and_no_radio_chosen(path):
    blocks = {block["name"]: block["parameters"] for block in yaml.safe_load(path.read_text())["blocks"]}
    assert (blocks["uri"]["value"], blocks["freq"]["value"]) == ('""', "0")
    if path.stem != "pluto_play":
        assert (blocks["source"]["uri"], blocks["source"]["gain1"]) == ("checked_uri", "'manual'")
        assert float(blocks["rx_gain"]["value"]) == pluto_facts.DEFAULT_RECEIVE_GAIN
    assert ("sink" in blocks) == (path.stem != "pluto_listen")
    if "sink" in blocks:
        gain = blocks["sink"]["attenuation1"].removeprefix("-")
        assert blocks["sink"]["uri"] == "checked_uri" and "tx_gain" in (gain, blocks[gain]["value"])
        assert float(blocks["tx_gain"]["value"]) == pluto_facts.DEFAULT_TRANSMIT_GAIN


@pytest.mark.parametrize("path", PLUTO, ids=lambda path: path.stem)
def test_without_a_uri_gr_iio_is_never_reached(programs, run, path):
    # gr-iio and libiio are taken away, so that even a broken check could search for nothing.
    code = (
        "import gnuradio, runpy, sys; gnuradio.iio = None; sys.modules['iio'] = None; "
        "sys.argv.pop(0); runpy.run_path(sys.argv[0], run_name='__main__')"
    )
    result = run(sys.executable, "-c", code, programs / f"{path.stem}.py", "--freq", "915M")
    assert result.returncode == 1 and "needs a radio and a frequency" in result.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--freq 5.8G", "outside this radio's"), ("--freq 915M --tx-gain 10", "transmit gain")],
)
def test_a_setting_that_the_radio_refuses_stops_the_flowgraph(programs, run, options, cause):
    with Emulation("--radios", 1) as emulator:
        result = run(
            sys.executable, programs / "pluto_node_headless.py", "--uri", emulator.uris[0], *options.split()
        )
    assert result.returncode == 1 and cause in result.stderr and "Traceback" not in result.stderr


def test_the_pluto_flowgraphs_chat_with_rodd_node_and_overhear_it(programs, environment):
    with Emulation("--radios", 3, "--ppm", "20,-20,5") as emulator:
        first, second, third = (("--uri", uri, "--freq", "915M") for uri in emulator.uris)
        with (
            Command(sys.executable, programs / "pluto_listen.py", *third, env=environment) as listener,
            Command(
                sys.executable,
                programs / "pluto_node_headless.py",
                *first,
                "--call-sign",
                "N0CALL",
                env=environment,
            ) as graph,
            Command(*RODD, "node", *second, "--address", 2) as node,
        ):
            graph.type("from the flowgraph")
            node.type("from the node")
            node.expect("^1: from the flowgraph$")
            graph.expect("^O*U*2: from the node$")
            # The listener may have come up last, and nobody waits for it.
            for _ in range(TIMEOUT):
                node.type("anyone there")
                try:
                    listener.expect("2: anyone there$", timeout=1)
                    break
                except AssertionError:
                    assert listener.process.poll() is None, listener.output
            assert "2: anyone there" in listener.output
            graph.type("about to stop")
            node.expect("^1: about to stop$")
            assert (graph.stop(), listener.stop()) == (0, 0)
            node.expect("^1: .*N0CALL")
        sender, _, overhearer = map(Inspector, emulator.uris)
        assert (sender.emissions(), overhearer.emissions()) == (SENDER, {})
        assert sender["calib_mode"] == overhearer["calib_mode"] == "auto"


# The other radio: it sends test messages, and says when it has heard radio 1's.
PARTNER = """
import sys, rodd
from rodd.sim.traffic import message_for
with rodd.connect(sys.argv[1], 915e6, address=2, frames=True) as radio:
    radio.node.on_frame(lambda frame: message_for(2, frame, 10))
    for count, heard in enumerate(radio):
        if count == 100:
            print("heard", heard.source, heard.message == message_for(1, heard.frame, 10), flush=True)
"""


def test_the_three_blocks_exchange_messages_on_a_pluto_and_the_sliders_set_its_gains(programs, environment):
    driver = QT_DRIVER.format(
        name="pluto_frames", begin=STAGES.format(PLUTO_FRAMES), done="next(steps, True)"
    )
    with Emulation("--radios", 2, "--ppm", "20,-20") as emulator:
        arguments = {"uri": emulator.uris[0], "freq": 915e6}
        with (
            Command(sys.executable, "-c", driver, programs, arguments, env=environment) as graph,
            Command(sys.executable, "-c", PARTNER, emulator.uris[1]) as partner,
        ):
            partner.expect("heard 1 True")
            graph.expect("slid$")
            radio = Inspector(emulator.uris[0])
            gains = radio["out_voltage0_hardwaregain"], radio["in_voltage0_hardwaregain"]
            assert gains == ("-40.000000 dB", "30.000000 dB")
            graph.type("")
            assert graph.wait() == 0 and "Traceback" not in graph.output, graph.output
        assert (radio.emissions(), radio["out_voltage0_hardwaregain"]) == (SENDER, "-89.750000 dB")


LISTENER = """
import sys, rodd
with rodd.connect(sys.argv[1], 915e6, frames=True) as radio:
    print("listening", flush=True)
    sources = set()
    for heard in radio:
        if heard.source not in sources:
            sources.add(heard.source)
            print("sources:", len(sources), flush=True)
"""


@pytest.mark.slow
def test_a_flowgraph_plays_a_rendered_crowd_once_and_only_as_it_was_rendered(programs, run, tmp_path):
    options = "--freq", "915M", "--virtual", 2, "--snr", 25, "--seconds", 0.2, "--renderings", tmp_path
    assert run(*RODD, "measure", *options).returncode == 0
    [crowd] = tmp_path.glob("*.sigmf-meta")
    with Emulation("--scenario", "cable") as emulator:
        play = sys.executable, programs / "pluto_play.py", "--uri", emulator.uris[1], "--crowd", crowd
        player = Inspector(emulator.uris[1])
        refused = run(*play, "--freq", "868M")
        assert refused.returncode == 1 and "rendered for 1 MS/s at 915 MHz" in refused.stderr
        assert not player.emissions()["samples", 868]
        with Command(sys.executable, "-c", LISTENER, emulator.uris[0]) as listener:
            listener.expect("listening")
            played = run(*play, "--freq", "915M")
            assert played.returncode == 0, played.stderr
            listener.expect("sources: 2")
        assert player["out_voltage0_hardwaregain"] == "-89.750000 dB"


# Runs each line that is typed, with the flowgraph as `top`.
PROMPT = """
import os, runpy, sys, time
typed, sys.stdin = os.fdopen(os.dup(0)), open(os.devnull)
os.dup2(sys.stdin.fileno(), 0)  # or the flowgraph's console would take the lines
top = runpy.run_path(sys.argv[1])[sys.argv[2]](uri=sys.argv[3], freq=915e6)
top.start()
for line in typed:
    exec(line)
    print("done", flush=True)
"""
# gr-iio hangs at exit if its source has not streamed for a second or so.
STREAM = "while time.sleep(0.05) or top.source.nitems_written(0) < 1.2e6: pass"
END = "top.stop(); top.wait(); sys.exit()"


class Prompt(Command):
    def __init__(self, program, uri, environment):
        name = program.name.split(".")[0].removesuffix("-v1")
        super().__init__(sys.executable, "-c", PROMPT, program, name, uri, env=environment)

    def do(self, line):
        self.type(line)
        self.expect("done$")

    def end(self):
        self.type(END)
        return self.wait()


@pytest.mark.parametrize(("name", "emissions"), [("pluto_listen", {}), ("pluto_node_headless", SENDER)])
def test_a_flowgraph_compiled_with_the_first_release_is_protected_even_over_usb(environment, name, emissions):
    with Emulation("--radios", 1) as emulator, Prompt(COMPILED[name], emulator.uris[0], environment) as graph:
        radio = Inspector(emulator.uris[0])
        graph.do(STREAM)
        graph.do("top.set_rate(1e6)")
        with pytest.raises(RoddError, match="another rodd command"):
            PlutoSettings(emulator.uris[0].replace("127.0.0.1", "localhost"), 868e6).open()
        # Over USB, gr-iio's connection keeps any other out.
        graph.do("import errno, iio, unittest.mock as mock")
        graph.do("iio.Context = mock.Mock(side_effect=OSError(errno.EBUSY, 'busy'))")
        assert graph.end() == 0, graph.output
        assert radio.emissions() == emissions
        assert (radio["calib_mode"], radio["out_voltage0_hardwaregain"]) == ("auto", "-89.750000 dB")


def test_a_saved_flowgraph_retunes_with_no_emission_off_its_frequency(programs, environment):
    with (
        Emulation("--radios", 1) as emulator,
        Prompt(programs / "older.py", emulator.uris[0], environment) as graph,
    ):
        radio = Inspector(emulator.uris[0])
        graph.do(STREAM)
        assert radio.emissions() == SENDER
        for megahertz, tones in ((920, 0), (2400, 1), (433, 1)):
            before = radio.emissions()
            graph.do(f"top.set_freq({megahertz}e6)")
            new = radio.emissions() - before
            assert {where for _, where in new} == {megahertz} and new["calibration", megahertz] == tones

        # The radio refuses this one, and stays tuned to the last.
        graph.type("top.set_freq(5.8e9)")
        graph.expect("5800 MHz is outside .* sends nothing")
        graph.expect("done$")
        assert radio["out_altvoltage1_TX_LO_powerdown"] == "1"
        before = radio.emissions()
        graph.do("top.set_freq(915e6)")
        assert radio.emissions() - before == SENDER
        graph.do("top.set_freq(5.8e9)")
        assert graph.end() == 0
        assert radio["out_altvoltage1_TX_LO_powerdown"] == "0"


def write_flowgraph(folder, name, kind, blocks, connections):
    shipped = yaml.safe_load((ROOT / "grc/pluto_node_headless.grc").read_text())
    stock = {block["name"]: block for block in shipped["blocks"]}
    shipped["options"]["parameters"] |= {"id": name, "generate_options": kind}
    shipped["connections"] = [[source, "0", sink, "0"] for source, sink in connections]
    shipped["blocks"] = [
        {**stock.get(name, {"states": stock["sink"]["states"]}), "name": name, **block}
        for name, block in blocks.items()
    ]
    (folder / f"{name}.grc").write_text(yaml.safe_dump(shipped, sort_keys=False))
    return folder / f"{name}.grc"


def test_pluto_blocks_in_a_hier_block_are_calibrated_and_stop_out_of_range(tmp_path, run, environment):
    def block(kind, **parameters):
        return {"id": kind, "parameters": parameters}

    common = {name: {} for name in ("carrier", "freq", "rate", "rx_gain", "tx_gain")}
    inner = {
        "sink": {},
        "source": {},
        "fir_file": {},
        "checked_uri": block("parameter", type="str", value=""),
    }
    inner |= {"tx": block("pad_source", type="complex"), "rx": block("pad_sink", type="complex")}
    outer = {
        "uri": {},
        "checked": block("variable_rodd_pluto_uri", uri="uri", frequency="freq"),
        "pluto": block("front_end", checked_uri="checked", freq="freq"),
        "source": block("blocks_copy", type="complex"),
    }
    folders = dict.fromkeys(("GRC_HIER_PATH", "PYTHONPATH", "XDG_CACHE_HOME"), str(tmp_path))
    for flowgraph in (
        ("front_end", "hb", common | inner, [("tx", "sink"), ("source", "rx")]),
        ("whole", "no_gui", common | outer, [("pluto", "source"), ("source", "pluto")]),
    ):
        result = run(*RODD, "grc", write_flowgraph(tmp_path, *flowgraph), "--compile", tmp_path, **folders)
        assert result.returncode == 0, result.stdout + result.stderr
    with (
        Emulation("--radios", 1, "--real-time") as emulator,
        Prompt(tmp_path / "whole.py", emulator.uris[0], environment | folders) as graph,
    ):
        radio = Inspector(emulator.uris[0])
        until(lambda: radio.emissions() == SENDER or graph.process.poll() is not None)
        graph.do("top.set_freq(144e6)")
        assert radio["out_altvoltage1_TX_LO_powerdown"] == "1" and radio.emissions() == SENDER


def test_a_flowgraph_keeps_our_filter_and_widens_it_with_the_rate(programs, environment):
    with (
        Emulation("--radios", 1) as emulator,
        Prompt(programs / "pluto_node_headless.py", emulator.uris[0], environment) as graph,
    ):
        radio = Inspector(emulator.uris[0])
        graph.do(STREAM)
        graph.do("top.set_rate(2e6)")
        names = "in_voltage_sampling_frequency", "in_voltage_rf_bandwidth", "out_voltage_rf_bandwidth"
        assert {radio[name] for name in names} == {"2000000"}
        assert (radio["filter_fir_config"], radio["in_voltage_filter_fir_en"]) == (
            "FIR Rx: 96,4 Tx: 96,4",
            "1",
        )
        assert graph.end() == 0 and radio.emissions() == SENDER


def test_soapy_gets_the_iq_balance_that_its_driver_takes_for_neutral(programs):
    program = (programs / "soapy_node.py").read_text()
    assert len(re.findall(r"set_iq_balance\(0, ?(self\.)?neutral_balance\)", program)) >= 2
    assert "neutral_balance = complex(driver == 'lime')" in program


@pytest.mark.parametrize(("comes_back", "cause"), [(False, "no longer answers"), (True, "restarted")])
def test_a_flowgraph_whose_radio_is_lost_says_so_and_fails(environment, comes_back, cause):
    with contextlib.ExitStack() as stack:
        emulator = stack.enter_context(Emulation("--radios", 1))
        graph = stack.enter_context(Prompt(COMPILED["pluto_listen"], emulator.uris[0], environment))
        graph.do(STREAM)
        emulator.stop(signal.SIGKILL)
        graph.do("top.wait()")
        if comes_back:
            stack.enter_context(Emulation("--radios", 1, port=emulator.port))
        assert graph.end() == 1, graph.output
    assert re.match(f"Error: lost the radio at {emulator.uris[0]}: .*{cause}", graph.lines[-1])


def test_a_sender_that_outlives_its_radio_as_a_window_does_ends_without_an_abort(programs, environment):
    with (
        Emulation("--radios", 1) as emulator,
        Prompt(programs / "pluto_node_headless.py", emulator.uris[0], environment) as graph,
    ):
        graph.do(STREAM)
        emulator.stop(signal.SIGKILL)
        assert graph.wait() == 1, graph.output
    assert graph.lines[-1].startswith("Error: lost the radio") and "terminate" not in graph.output


@pytest.mark.parametrize("options", ["--freq 915M", "--driver lime"])
def test_without_a_driver_and_a_frequency_soapy_is_never_reached(programs, run, options):
    code = (
        "import gnuradio, runpy, sys; gnuradio.soapy = None; "
        "sys.argv.pop(0); runpy.run_path(sys.argv[0], run_name='__main__')"
    )
    result = run(sys.executable, "-c", code, programs / "soapy_node.py", *options.split())
    assert result.returncode == 1 and "needs a radio and a frequency" in result.stderr


def test_companion_gets_a_copy_of_our_flowgraph_and_edits_to_it_are_kept(monkeypatch, tmp_path):
    opened = []
    monkeypatch.setattr(os, "environ", {"XDG_DATA_HOME": str(tmp_path)})
    monkeypatch.setattr(os, "execv", lambda _, arguments: opened.append(Path(arguments[-1])))
    monkeypatch.setattr(grc, "_require_window", lambda: None)
    package = tmp_path / "site-packages/gnuradio/rodd"
    shipped = shutil.copytree(ROOT / "grc", package / "flowgraphs") / "chat.grc"
    monkeypatch.setattr(grc, "_folders", lambda: (package / "blocks", package / "flowgraphs"))

    def companion(name):
        grc.command.callback(name, None)
        return opened.pop()

    copy = companion("chat")
    assert copy == tmp_path / "gr-rodd/flowgraphs/chat.grc" == companion(str(shipped))
    shipped.write_text("a new release")
    assert companion("chat").read_text() == "a new release"
    copy.write_text("my edit")
    assert companion("chat").read_text() == "my edit"
    assert companion(str(SAVED)) == SAVED


def test_rodd_grc_compiles_with_our_blocks_and_their_asserts(run, tmp_path):
    assert run(*RODD, "grc", "chat", "--compile", tmp_path).returncode == 0
    assert "rodd.transceiver(" in (tmp_path / "chat.py").read_text()
    broken = tmp_path / "broken.grc"
    broken.write_text((ROOT / "grc/chat.grc").read_text().replace("address: '3'", "address: '70000'"))
    result = run(*RODD, "grc", broken, "--compile", tmp_path)
    assert result.returncode and "address <= 65534" in result.stdout + result.stderr


def test_rodd_grc_names_its_flowgraphs_when_given_none_of_them(run):
    result = run(*RODD, "grc", "missing.grc")
    assert result.returncode == 1 and all(path.stem in result.stderr for path in FLOWGRAPHS)
