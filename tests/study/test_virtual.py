"""A rendered crowd, played from one emulated Pluto to a node on another."""

import json
import re
import shutil
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from emulation import RODD, Command, Emulation, Inspector, Plug
from manual import ROOT
from rodd.errors import InputError
from rodd.radio.pluto.facts import QUIETEST_TRANSMIT_GAIN
from rodd.study.virtual.rendering import Rendering
from rodd_cli.measure import command as measure_command

CROWD = ("--freq", "915M", "--virtual", 2, "--snr", "15..30", "--seconds", 1)
PACKETS = (*CROWD, "--size", 24)


def measure(folder, uris, *options):
    radios = [word for uri in uris for word in ("--uri", uri)]
    return Command(*RODD, "measure", *radios, "--renderings", folder, *options)


def rows_of(command):
    assert command.wait() == 0, command.output
    return json.loads(re.search(r"^\[.*^\]", command.output, re.MULTILINE | re.DOTALL)[0])


def is_silent(uri):
    return float(Inspector(uri)["out_voltage0_hardwaregain"].split()[0]) == QUIETEST_TRANSMIT_GAIN


def assert_alike(simulated, played):
    assert (simulated["air"], played["air"]) == ("simulated", "emulated virtual crowd")
    assert played["messages"] == simulated["messages"] >= 20 and played["wrong"] == played["unsettled"] == 0
    assert played["undelivered"] <= simulated["undelivered"] + 0.02 * played["messages"] + 1
    assert played["delay"] == pytest.approx(simulated["delay"], abs=0.03)


@pytest.fixture(scope="module")
def rendering(tmp_path_factory):
    folder = tmp_path_factory.mktemp("renderings")
    with measure(folder, (), *PACKETS) as command:
        assert command.wait() == 0, command.output
    [path] = folder.glob("*.sigmf-meta")
    return path


def copy_of(rendering, tmp_path):
    return shutil.copytree(rendering.parent, tmp_path / "copy") / rendering.name


@pytest.mark.slow
def test_bare_messages_of_aloha_arrive_at_their_rendered_levels_and_are_drawn(tmp_path):
    options = (*CROWD, "--access", "aloha", "--json", "--plot", tmp_path / "crowd.svg")
    with Emulation("--scenario", "cable") as emulator, measure(tmp_path, emulator.uris, *options) as command:
        simulated, played = rows_of(command)
        assert all(map(is_silent, emulator.uris))
        assert Inspector(emulator.uris[0]).emissions()["samples", 915] == 1  # The node sent too.
    assert_alike(simulated, played)
    assert played["snr_db"] == pytest.approx(simulated["snr_db"], abs=1.5)
    assert "did not hear the node" in command.output and (tmp_path / "crowd.svg").stat().st_size
    assert "do not trust" not in command.output


def test_a_copy_is_played_from_elsewhere_and_a_wrong_level_is_told(rendering, tmp_path):
    copy = copy_of(rendering, tmp_path)
    rendered_at = copy.stat().st_mtime_ns
    with (
        Emulation("--scenario", "cable") as emulator,
        measure(copy.parent, emulator.uris[:1], *PACKETS, "--json") as command,
    ):
        command.expect(f"waiting for .*{re.escape(copy.name)}")
        # 65 dB at a gain of -30, and 8 dB too much
        gain = round(-30 - 65 + 20 * np.log10(1000 / Rendering(copy).scale) + 8)
        with Command(
            *RODD, "play", copy, "--uri", emulator.uris[1], "--freq", "915M", "--tx-gain", gain
        ) as one:
            assert one.wait() == 0, one.output
        assert_alike(*rows_of(command))
        assert all(map(is_silent, emulator.uris))
    assert re.search("change the player's transmit gain by -[6-9] dB", command.output)
    assert copy.stat().st_mtime_ns == rendered_at


@pytest.mark.slow
def test_a_node_that_loses_samples_says_that_its_row_cannot_be_trusted(rendering, tmp_path):
    overflow = '[[event]]\ntype = "overflow"\nradio = 1\nduration = 0.01\ntime = {}\n'
    cable = (
        (ROOT / "python/rodd/sim/scenario/shipped/cable.toml")
        .read_text()
        .replace("duration = 5", "duration = 60")
    )
    (air := tmp_path / "air.toml").write_text(cable + "".join(map(overflow.format, range(2, 60, 2))))
    with Emulation("--scenario", air) as emulator, measure(rendering.parent, emulator.uris, *PACKETS) as one:
        assert one.wait() == 0, one.output
    assert "do not trust its row" in one.output


def test_a_path_that_is_too_weak_is_refused_with_the_gain_that_would_do(rendering):
    with (
        Emulation("--scenario", "cable", "--snr", 20) as emulator,
        measure(rendering.parent, emulator.uris, *PACKETS) as command,
    ):
        assert command.wait() == 1 and all(map(is_silent, emulator.uris))
    needed = -30 - 20 + 20 * np.log10(1000 / Rendering(rendering).scale)
    advised = re.search(r"weakest virtual link would stand.*raise --play-gain to (\S+)", command.output)
    assert needed - 1 < int(advised[1]) < needed + 3


@pytest.mark.parametrize("lost", [0, 1], ids=["the node", "the player"])
def test_a_radio_that_is_lost_in_mid_play_ends_it_and_silences_the_other(rendering, lost):
    with Emulation("--scenario", "cable") as emulator, Plug(emulator.uris[lost]) as plug:
        uris = [plug.uri if index == lost else uri for index, uri in enumerate(emulator.uris)]
        with measure(rendering.parent, uris, *PACKETS) as command:
            command.expect("^playing")
            plug.pull()
            assert command.wait() == 1 and is_silent(uris[1 - lost])
    assert re.search(f"Error: lost the .*{plug.uri} (in mid-play|while it was playing)", command.output)


def test_a_file_that_is_cut_short_or_alone_is_refused(rendering, tmp_path):
    copy = copy_of(rendering, tmp_path)
    with copy.with_suffix(".sigmf-data").open("r+b") as data:
        data.truncate(1 << 20)
    with pytest.raises(InputError, match="copy it again"):
        Rendering(copy)
    shutil.rmtree(copy.with_suffix(".crowd"))
    with pytest.raises(InputError, match="not a rendered crowd"):
        Rendering(copy)


JSON = st.recursive(st.none() | st.integers() | st.floats() | st.text(max_size=3), st.lists, max_leaves=6)


def test_a_damaged_script_is_read_or_refused(rendering, tmp_path):
    path = copy_of(rendering, tmp_path).with_suffix(".crowd") / "about.json"
    about, refused = json.loads(path.read_text()), []

    @given(st.sampled_from(sorted(about)), JSON)
    def check(key, value):
        path.write_text(json.dumps({**about, key: value}))
        try:
            assert 0 < Rendering(path.parent.with_suffix("")).scale < 1e10
        except InputError:
            refused.append(key)

    check()
    assert len(set(refused)) > 3


def test_a_rendering_of_version_1_opens():
    rendering = Rendering(ROOT / "tests/data/rendering-v1/crowd")
    assert (rendering.carrier, len(rendering.link_levels)) == (915e6, 1)
    assert len(rendering.offers.between(-1, 1e9)) > 10 and len(next(rendering.chunks()))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--virtual", 2, "--profile", "wide", "--size", 100), "cannot use the wide profile"),
        (("--virtual", 2, "--uri", "ip:127.0.0.1:1"), "need --freq"),
        (("--play-gain", -10), "go with --virtual"),
    ],
)
def test_what_cannot_work_is_refused_before_any_rendering(tmp_path, options, cause):
    result = CliRunner().invoke(measure_command, ["--renderings", str(tmp_path), *map(str, options)])
    assert cause in result.output + str(result.exception) and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_hardware_suite_plays_a_crowd(tmp_path):
    with Emulation("--scenario", "cable") as emulator:
        radios = [word for uri in emulator.uris for word in ("--uri", uri)]
        options = ("--freq", "915M", "--virtual", 1, "--watch", 1, "-k", "virtual", "-p", "no:cacheprovider")
        suite = (sys.executable, "-m", "pytest", ROOT / "hardware_tests")
        with Command(*suite, *radios, *options, cwd=tmp_path) as run:
            assert run.wait() == 0 and "1 passed" in run.output, run.output
