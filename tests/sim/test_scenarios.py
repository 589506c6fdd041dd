import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rodd import InputError, Profile
from rodd.sim.scenario import Event, Interferer, Link, Radio, Scenario, graded_mesh
from rodd.sim.scenario_file import load_scenario, parse_scenario, shipped_scenarios

VERSION_1 = Path(__file__).parents[1] / "data" / "scenario-v1.toml"
VERSION_2 = VERSION_1.with_name("scenario-v2.toml")
TWO = "[[radio]]\naddress = 1\n[[radio]]\naddress = 2\n"
PLACED = "[[radio]]\naddress = 1\nposition = [0, 0]\n[[radio]]\naddress = 2\nposition = [9, 0]\n"
TONE = TWO + "[[interferer]]\ntype = 'tone'\nlevel_db = 20\n"
BURSTS = TONE.replace("tone", "bursts") + "period = 0.1\n"
CAPTURE = TONE.replace("tone", "capture")


def test_a_version_1_file_opens_whole():
    assert load_scenario(VERSION_1) == Scenario(
        radios=(Radio(1, 0, -20, 0.02, 0.05, 45), Radio(2, (0, 1)), Radio(3)),
        links=(Link((1, 2), 12, 5e-7), Link((1, 3), (20, 30)), Link((2, 3), (20, 30))),
        events=(
            Event(1, "join", 3),
            Event(2, "underrun", 1, duration=0.01),
            Event(2.5, "overflow", 2, duration=0.2),
            Event(3, "disconnect", between=(1, 2)),
            Event(4, "connect", between=(1, 2)),
            Event(5, "leave", 3),
        ),
        profile=Profile(8, 120, 0.15),
        sample_rate=2e6,
        carrier=2.4e9,
        duration=6,
        ideal=False,
    )


def test_a_version_2_file_opens_whole():
    assert load_scenario(VERSION_2) == Scenario(
        radios=(
            Radio(1, position=(0, 0, 1.5), transmit_noise_db=-140),
            Radio(2, position=(30, -40), velocity=(1.4, 0), turn_after=4),
            Radio(3, position=(100, 0)),
        ),
        links=(
            Link((1, 3), doppler=20, rice_factor=4, paths=((0, 0), (1e-6, -1), (5e-6, -8))),
            Link((1, 2)),
            Link((2, 3)),
        ),
        events=(Event(3, "disconnect", between=(2, 3)),),
        interferers=(
            Interferer("tone", (10, 20), (-50e3, 50e3), drift=100),
            Interferer("bursts", 40, 200e3, duration=0.005, period=0.1, bandwidth=125e3, radios=(1, 2)),
            Interferer(
                "capture",
                15,
                -100e3,
                file=VERSION_2.parent / "captures/meter.bin",
                sample_rate=2.4e6,
                format="cu8",
            ),
        ),
        sample_rate=2e6,
        carrier=2.4e9,
        duration=6,
        doppler=5,
        rice_factor=0,
        paths=((0, 0), (2e-6, -4)),
        path_loss_exponent=2.5,
        reference_snr_db=70,
        in_range_snr_db=3,
    )


def test_every_number_may_be_quoted():
    quoted = re.sub(r"= ([-.\de]+)$", r'= "\1"', VERSION_2.read_text(), flags=re.MULTILINE)
    assert 'version = "2"' in quoted
    assert parse_scenario(quoted.encode(), VERSION_2.parent) == load_scenario(VERSION_2)


def test_a_capture_named_in_a_legacy_code_page_is_not_guessed_at():
    text = CAPTURE + "file = 'café.wav'"
    assert parse_scenario(text.encode("utf-16")).interferers[0].file.name == "café.wav"
    with pytest.raises(InputError, match="save the scenario as UTF-8"):
        parse_scenario(text.encode("cp1252"))


def test_shipped_scenarios_load():
    shapes = {
        name: (len(s.radios), len(s.links)) for name in shipped_scenarios() for s in [load_scenario(name)]
    }
    assert shapes == {
        "bench": (5, 10),
        "cable": (2, 1),
        "chain": (5, 4),
        "dense": (12, 66),
        "walking": (4, 6),
        "street": (4, 6),
        "crowded-band": (4, 6),
        "crowd": (40, 780),
        "highway": (48, 1128),
        "swarm": (16, 120),
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows_read_the_same(encoding):
    text = "# ±25 ppm\n" + VERSION_1.read_text()
    assert parse_scenario(text.replace("\n", "\r\n").encode(encoding)) == load_scenario(VERSION_1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("carier = 1\n" + TWO, "unknown key 'carier'; did you mean carrier"),
        ("version = 5\n" + TWO, "version is 5"),
        ("carrier = 'high'\n" + TWO, "carrier: 'high' is not a number"),
        ("profile = 'fast'\n" + TWO, "unknown profile 'fast'"),
        ("profile = 'bits=10,slots=9000,duty=0.01'\n" + TWO, "limited to 2048 slots"),
        ("mesh_snr_db = [1, 2, 3]\n" + TWO, "mesh_snr_db must be a number or a range"),
        ("", "radio: a scenario needs"),
        ("[radio]\naddress = 1", r"\[\[radio\]\]"),
        (TWO + "ppm = 500", "radio 2: ppm must be"),
        (TWO + "[[radio]]\nppm = 1", "radio 3: address is missing"),
        (TWO + "[[radio]]\naddress = 2", "duplicate address 2"),
        (TWO + "[[link]]\nbetween = [1, 9]", "link 1: between names radio 9"),
        (TWO + "[[event]]\ntime = 1\ntype = 'underrun'\nradio = 1", "event 1: duration is needed"),
        (
            TWO + "[[event]]\ntime = 1\ntype = 'connect'\nbetween = [1, 2]",
            "event 1: between .* is not a link",
        ),
        (TWO + "ppm = ", "not valid TOML"),
        ("doppler = -1\n" + TWO, "doppler must be"),
        ("paths = [0, 2e-6]\n" + TWO, "paths must be 1 to 24 pairs"),
        ("paths = [[0, 0], [2, -4]]\n" + TWO, "a delay in paths must be a number from 0 to 0.0001"),
        (TWO + "position = [0, 0]", "radio 1: position is missing"),
        (TWO + "velocity = [1, 0]", "radio 2: velocity needs a position"),
        (PLACED + "velocity = 1.4", r"radio 2: velocity must be \[x, y\]"),
        ("mesh_snr_db = 20\n" + PLACED, "mesh_snr_db does not go with positions"),
        (PLACED + "[[link]]\nbetween = [1, 2]\nsnr_db = 6", "link 1: snr_db and delay follow from"),
        (TONE + "frequency = '2M'", "interferer 1: frequency is outside the band"),
        (TONE + "period = 1", "interferer 1: period is not used by tone"),
        (TONE + "radios = [7]", "interferer 1: radio 7 is not defined"),
        (BURSTS, "interferer 1: duration is needed for bursts"),
        (BURSTS + "duration = 5", "duration must be a number from 1e-06 to 0.1"),
        (BURSTS + "duration = 0.01\nfrequency = '1k'", "need a bandwidth"),
        (CAPTURE, "interferer 1: file is needed for capture"),
    ],
)
def test_mistakes_are_reported_by_key(text, message):
    with pytest.raises(InputError, match=message):
        parse_scenario(text.encode())


VALUES = st.sampled_from(
    ["1", "-1", "1e400", "nan", "'x'", "'1k'", "true", "[]", "[1, 2]", "[[1], 2]", "{a = 1}", "1979-05-27"]
)


@pytest.mark.parametrize("path", [VERSION_1, VERSION_2], ids=["v1", "v2"])
@given(data=st.data())
def test_any_value_under_any_key_is_read_or_refused(path, data):
    lines = path.read_text().splitlines()
    for _ in range(3):
        at = data.draw(st.sampled_from([at for at, line in enumerate(lines) if " = " in line]))
        changed = [*lines[:at], f"{lines[at].split(' = ')[0]} = {data.draw(VALUES)}", *lines[at + 1 :]]
        try:
            assert parse_scenario("\n".join(changed).encode()).radios
        except InputError as error:
            assert str(error)


def test_a_graded_mesh_spans_its_range():
    assert sorted(link.snr_db for link in graded_mesh([1, 2, 3, 4], 10, 35)) == [10, 15, 20, 25, 30, 35]
