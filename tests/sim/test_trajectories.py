"""Users' own motion: from their files to where the radios are, and when they are on."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from rodd import InputError
from rodd.sim.channel import Channel
from rodd.sim.channel.motion import Motion
from rodd.sim.scenario import Link, Radio, Scenario, Trajectory, load_scenario, parse_scenario
from rodd.sim.scenario.trajectories import TrajectoryOptions, read_trajectories
from rodd.sim.scenario_map import draw_map
from rodd_cli.main import cli

VERSION_4 = Path(__file__).parents[1] / "data/scenario-v4.toml"
# On WGS 84 at 48 degrees north, 0.001 degrees are 111.19 m northwards and 74.63 m eastwards.
NORTH, EAST = 0.001 / 111.19, 0.001 / 74.63
# One radio stands at the origin. In 10 s the other goes from 30 m east of it to 40 m north of that.
POINTS = [(0, "a", 0, 0), (0, "b", 30, 0), (10, "a", 0, 0), (10, "b", 30, 40)]
DEGREES = [(time, name, 11 + x * EAST, 48 + y * NORTH) for time, name, x, y in POINTS]


def rows(form, points=POINTS):
    return "".join(form.format(t=t, ms=1000 * t, name=name, x=x, y=y) + "\n" for t, name, x, y in points)


def gpx(*tracks):
    point = '<trkpt lat="{y}" lon="{x}"><ele>520</ele><time>2024-05-31T23:59:{t:02}.0Z</time></trkpt>'
    body = "".join(f"<trk><name>Run</name><trkseg>{rows(point, track)}</trkseg></trk>" for track in tracks)
    return f'<?xml version="1.0"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">{body}</gpx>'


def fcd(points):
    vehicle = '<vehicle id="{name}" x="{x}" y="{y}" speed="4"/>'
    steps = (
        f'<timestep time="{time}">{rows(vehicle, [point for point in points if point[0] == time])}</timestep>'
        for time in sorted({point[0] for point in points})
    )
    return f"<fcd-export>{''.join(steps)}</fcd-export>"


def read(*texts, **options):
    files = [(Path(f"file{number}.dat"), text.encode()) for number, text in enumerate(texts)]
    return read_trajectories(files, TrajectoryOptions(**options))


@pytest.mark.parametrize(
    ("texts", "options"),
    [
        (["time,name,x,y\n" + rows("{t},{name},{x},{y}", POINTS[::-1])], {}),
        (["ID;Y (cm);X (cm);Time [msec]\n" + rows("{name};{y}00,0;{x}00;{ms}")], {}),
        (["t,node,easting,northing\n" + rows("12:00:{t:02},{name},6910{x:02},53340{y:02}")], {}),
        (
            [
                "timestamp,vehicle_id,lat,lon\n"
                + rows("2024-05-31 14:00:{t:02}+02:00,{name},{y},{x}", DEGREES)
            ],
            {},
        ),
        (
            [rows("{t}0.0\t{name}\t{x}\t{y}")],
            {"columns": {"time": 1, "name": 2, "x": 3, "y": 4}, "time_unit": 0.1},
        ),
        (["time,x,y\n" + rows("{t},{x},{y}", POINTS[first::2]) for first in (0, 1)], {}),
        ([gpx(DEGREES[::2], DEGREES[1::2])], {}),
        ([gpx(DEGREES[::2]), gpx(DEGREES[1::2])], {}),
        ([fcd(POINTS)], {}),
        ([fcd(DEGREES)], {}),
    ],
)
def test_every_format_gives_the_same_motion(texts, options):
    trajectories, duration, _ = read(*texts, **options)
    motion = Motion(Scenario(tuple(Radio(address, trajectory=one) for address, one in trajectories.items())))
    assert duration == pytest.approx(10)
    for time, apart in ((0, (30, 0, 0)), (2.5, (30, 10, 0)), (10, (30, 40, 0))):
        assert np.diff(motion.positions(time), axis=0)[0] == pytest.approx(apart, abs=0.02)


BOMB = '<?xml version="1.0"?><!DOCTYPE gpx [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><gpx>&b;</gpx>'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,x,y\n" + rows("{t},{x},{y}"), "in two places at the time 0"),
        ("time,id,name,x,y\n0,1,a,0,0\n1,2,a,5,0\n", "not clear whether 'name' or 'id'"),
        ("frame,name,x,y\n" + rows("{t},{name},{x},{y}"), "counts frames"),
        ("time,name,x,y\n" + rows("17171640{t:02}000,{name},{x},{y}"), "line 2: .* is not in seconds"),
        ("time,name,x,y\n" + rows("{t},{name},{x},{y}", DEGREES), "may be metres or degrees"),
        ('time,name,x,y\n0,a,"1,200",0\n1,a,"1,210",0\n', "line 2: '1,200' may have a decimal comma"),
        ("time,name,x,y\n04/03/2024 10:00:00,a,0,0\n", "line 2: .* is not a time such as"),
        ("time,name,x,y\n0,a,0,0\n1,a,9,0\n5,b,0,0\n6,b,9,0\n", "no two of its radios are ever on together"),
        ("time,name,x,y\n0,a,0,0\n100000,a,9,0\n", "lasts up to a day"),
        ("time,name,x,y\n" + rows("0.0000{t:02},{name},{x},{y}"), "faster than 1000 m/s"),
        (BOMB, "DOCTYPE is not allowed"),
        ("<gpx>" + "<a>" * 100, "nested more than 32"),
        ("<kml></kml>", "XML of the kind 'kml'"),
        (fcd(POINTS)[:-30], "not valid XML"),
        ('<gpx><trk><trkseg><trkpt lat="1" lon="2"/></trkseg></trk></gpx>', "no point with both a time"),
    ],
)
def test_what_is_doubtful_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_gps_receivers_glitches_are_left_out_and_counted():
    points = [(time, "a", 11 + time * EAST, 48) for time in range(40)]
    points[0], points[9], points[20] = (0, "a", 12, 48), (9, "a", 0, 0), (20, "a", 11, 48.5)
    trajectories, _, notices = read("time,name,lon,lat\n" + rows("{t},{name},{x},{y}", points))
    assert trajectories[1].top_speed == pytest.approx(1, abs=0.01) and len(trajectories[1].spans()) == 1
    assert any("impossible readings are left out (3 of 40)" in notice for notice in notices)


def test_heights_count_only_if_every_radio_has_them():
    trajectories, _, notices = read("time,name,x,y,z\n0,a,0,0,500\n1,a,5,0,500\n0,b,0,9,\n1,b,0,9,\n")
    assert not trajectories[1].positions[:, 2].any() and "heights are left out" in notices[1]


def test_radios_come_and_go_with_their_trajectories(tmp_path):
    on = {"a": range(10), "b": (3, 4, 5), "c": (0, 1, 2, 6, 7, 8, 9)}
    (path := tmp_path / "cars.xml").write_text(fcd([(n / 100, name, n, 9) for name in on for n in on[name]]))
    channel, seen = Channel(load_scenario(f"{path}:ideal=true"), step_samples=5000), []
    for _ in range(12):
        channel.step(())
        seen.append("".join(name for name, radio in zip(on, channel.radios, strict=True) if radio.on))
        channel.step(())
    assert seen == ["ac", "ac", "a", "ab", "ab", "a", *["ac"] * 6]
    assert load_scenario(f"{path}:skip=0.055").addresses == [1, 2]
    assert load_scenario(f"{path}:keep=1").radios[0].trajectory.spans() == [(0, np.inf)]


def test_the_frozen_scenario_of_version_4_opens_whole():
    budget = {"power_dbm": 7, "antenna_dbi": 2, "noise_dbm": -100}
    assert load_scenario(VERSION_4) == Scenario(
        (
            Radio(1, position=(0, 30, 6), power_dbm=20, antenna_dbi=8),
            Radio(4, ppm=3, trajectory=Trajectory([-1, 3, 9], [(0, 0), (80, 0), (200, 0)])),
            Radio(2, trajectory=Trajectory([-1, 3], [(100, 0), (100, 20)], stays=False)),
            Radio(3, trajectory=Trajectory([5, 9], [(-50, 5), (-10, 5)])),
        ),
        (Link((1, 2), shift=150),),
        profile="crowd",
        duration=9,
        shift=(-20, 20),
        **budget,
    )


def test_a_key_that_is_not_used_leaves_the_digest_of_stored_results_as_it_was():
    assert hashlib.sha256(repr(load_scenario("street")).encode()).hexdigest()[:8] == "f8cf0e3f"


def test_powers_and_antennas_give_the_snr_of_friis():
    # Free space loses 71.68 dB over 100 m at 915 MHz, and the noise at 1 MS/s is -104 dBm.
    radios = Radio(1, position=(0, 0), power_dbm=20, antenna_dbi=6), Radio(2, position=(100, 0))
    snr_db = Channel(Scenario(radios, path_loss_exponent=2, power_dbm=-10, antenna_dbi=2)).snr_db
    assert [snr_db[1, 0], snr_db[0, 1]] == pytest.approx([20 + 8 + 32.32, -10 + 8 + 32.32], abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("power_dbm = 3\nradio = [{address = 1}]", "need radios with positions"),
        ("power_dbm = 3\nreference_snr_db = 70\nradio = [{address = 1, position = [0, 0]}]", "leave it out"),
        ("skip = 3\nradio = [{address = 1}]", "skip goes with trajectories"),
        ("trajectories = 'a.csv'\nlink_table = 'b.csv'", "does not go with"),
        ("trajectories = 'missing.csv'", "is missing"),
    ],
)
def test_keys_that_would_have_no_effect_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_scenario(text.encode())


@given(
    st.sampled_from(["time,name,x,y\n", "t,lat,lon\n0,1,1\n", "<gpx><trk><trkseg>", "<fcd-export>"]),
    st.lists(
        st.sampled_from(
            [
                *'019,,,\n\n-.:"',
                "1e308",
                "e-320",
                "nan",
                "0,a,1,1\n",
                "</timestep></fcd-export>",
                "<trkpt lat='1'>",
            ]
            + ["<timestep time='1'>", "<vehicle id='a' x='1' y='2'/>", "<time>1</time></trkpt>"] * 2
        )
    ),
)
def test_any_file_gives_trajectories_or_a_clear_error(start, pieces):
    try:
        assert read(start + "".join(pieces)).of
    except InputError as error:
        assert str(error).startswith(("line ", "it", "radio ", "no two", "x and y"))


def test_the_map_shows_each_track_while_its_radio_is_on():
    (axes,) = draw_map(load_scenario(VERSION_4)).axes
    tracks = [line.get_xydata() for line in axes.lines[::2]]
    ends = [[np.nanmin(track[:, 0]), np.nanmax(track[:, 0])] for track in tracks]
    np.testing.assert_allclose(ends, [[0, 0], [20, 200], [100, 100], [-50, -10]], atol=0.3)
    assert np.isnan(tracks[3][:, 0]).mean() == pytest.approx(5 / 9, abs=0.01)
    with pytest.raises(InputError, match="a map needs radios with positions"):
        draw_map(load_scenario("bench"))


def test_the_command_describes_a_scenario_and_draws_it(tmp_path):
    result = CliRunner().invoke(cli, ["scenario", "swarm", "--links", "--map", str(tmp_path / "map.svg")])
    assert "16 radios on crowd at 2400 MHz" in result.output and "hears 15.0 others" in result.output
    assert result.output.count(" -> ") == 240 and b"<svg" in (tmp_path / "map.svg").read_bytes()
