from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rodd import InputError, Profile
from rodd.sim.scenario import Event, Link, Radio, Scenario, graded_mesh
from rodd.sim.scenario_file import load_scenario, parse_scenario, shipped_scenarios

VERSION_1 = Path(__file__).parent / "data" / "scenario-v1.toml"
TWO = "[[radio]]\naddress = 1\n[[radio]]\naddress = 2\n"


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


def test_shipped_scenarios_load():
    shapes = {
        name: (len(s.radios), len(s.links)) for name in shipped_scenarios() for s in [load_scenario(name)]
    }
    assert shapes == {"bench": (5, 10), "chain": (5, 4), "dense": (12, 66)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows_read_the_same(encoding):
    text = "# ±25 ppm\n" + VERSION_1.read_text()
    assert parse_scenario(text.replace("\n", "\r\n").encode(encoding)) == load_scenario(VERSION_1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("carier = 1\n" + TWO, "unknown key 'carier'; did you mean carrier"),
        ("version = 2\n" + TWO, "version is 2"),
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
    ],
)
def test_mistakes_are_reported_by_key(text, message):
    with pytest.raises(InputError, match=message):
        parse_scenario(text.encode())


VALUES = st.sampled_from(
    ["1", "-1", "1e400", "nan", "'x'", "'1k'", "true", "[]", "[1, 2]", "[[1], 2]", "{a = 1}", "1979-05-27"]
)


@given(st.data())
def test_any_value_under_any_key_is_read_or_refused(data):
    lines = VERSION_1.read_text().splitlines()
    for _ in range(3):
        at = data.draw(st.sampled_from([at for at, line in enumerate(lines) if " = " in line]))
        changed = [*lines[:at], f"{lines[at].split(' = ')[0]} = {data.draw(VALUES)}", *lines[at + 1 :]]
        try:
            assert parse_scenario("\n".join(changed).encode()).radios
        except InputError as error:
            assert str(error)


def test_a_graded_mesh_spans_its_range():
    assert sorted(link.snr_db for link in graded_mesh([1, 2, 3, 4], 10, 35)) == [10, 15, 20, 25, 30, 35]
