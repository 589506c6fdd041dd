"""`rodd measure`: its settings, scoring and files, on simulated air and on emulated Plutos."""

import contextlib
import csv
import json
import runpy
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulation import RODD, Command, Emulation
from rodd import Profile
from rodd.air.layout import layout_of
from rodd.errors import InputError
from rodd.plugins import load
from rodd.sim.ledger import Tally
from rodd.sim.scorer import Scorer
from rodd.sim.traffic import Hearing, Sending, message_for, packet_seconds
from rodd.study.measure.log import score_logs
from rodd.study.measure.points import make_point, make_points
from rodd.study.measure.results import MEASUREMENT, Trial, measured_row
from rodd.study.measure.scenarios import SETTINGS
from rodd.study.measure.trials import run_trial
from rodd.study.results import Results, read_rows
from rodd.study.sweep import run_sweep

ROOT = Path(__file__).parents[2]
FROZEN = ROOT / "tests/data/measurement-v1"
LOGS = sorted(FROZEN.glob("*.log"))
RADIOS = "--uri ip:127.0.0.1:1 --uri ip:127.0.0.1:2 --freq 915M"


def test_test_messages_never_change():
    assert [message_for(4660, frame, 10) for frame in (0, 1, 10**6)] == [420, 679, 479]


def test_each_mark_is_counted_as_what_it_means():
    scorer = Scorer(timed=True)
    scorer.advance(0, {(1, 2)})
    for offer in (*Sending(10, "1111110").offers(0), *Sending(17, "11").offers(5)):
        scorer.offer(1, *offer)
    # The last is the right test message, by chance, in a frame that was never sent.
    for hearing in (Hearing(1, 10, "RRrW..R", 0.030, 20.0), Hearing(99, 10, "W......", 0.030, 0.0)):
        for arrival in hearing.arrivals(frame_seconds=0.001):
            scorer.hear(2, 0, arrival)
    tallies = scorer.tallies(0, 1)
    row = measured_row(make_point().parameters(), [Trial(tallies)])
    assert tallies[99, 2] == Tally(wrong=1)
    assert [row[name] for name in ("messages", "misses", "undelivered", "wrong")] == [7, 4, 5, 3]
    assert row["goodput"] == pytest.approx(5294.6 * 2 / 7, rel=1e-4)
    assert (row["delay"], row["worst_delay"]) == pytest.approx((0.0295, 0.030))


def test_a_clear_link_owes_every_frame_and_loses_none():
    trial, settled, *_ = run_trial(make_point(radios=2, snr=25, seconds=1.36), 0)  # Two quiet superframes.
    assert settled and list(trial) == [(1, 2), (2, 1)]
    assert all(abs(counts.expected - 720) <= 24 and not counts.undelivered for counts in trial.values())


def test_a_radio_that_cannot_send_still_owes_its_messages():
    trial, settled, *_ = run_trial(make_point(radios=2, seconds=0.5, settle=0.5, **{"radio.echo_db": -60}), 0)
    assert not settled and len(trial) == 2
    assert all(
        220 < counts.expected < 310 and not counts.delivered + counts.unsure for counts in trial.values()
    )


def test_a_link_owes_nothing_while_it_is_out_of_range(tmp_path):
    (tmp_path / "late.toml").write_text(
        "ideal = true\nmesh_snr_db = 20\nradio = [{address = 1}, {address = 2}]\n"
        'event = [{time = 0.35, type = "disconnect", between = [1, 2]}]'
    )
    trial, *_ = run_trial(make_point(str(tmp_path / "late.toml"), settle=0, seconds=0.6), 0)
    assert 0 < trial[1, 2].expected <= 0.35 * layout_of(Profile.parse("bench")).frame_rate(1e6) + 1


@pytest.mark.parametrize("key", SETTINGS)
def test_every_setting_changes_the_scenario_or_says_why_not(key):
    def digests(scenario, values):
        with contextlib.suppress(InputError):
            return {make_point(scenario, **{key: value}).parameters()["scenario_digest"] for value in values}

    pairs = [(0, 1), (0.2, 0.3), (1e-6, 2e-6), (1e6, 2e6), (-100, -90)]
    names = ("room", "street", "crowded-band", "swarm")
    found = next(
        filter(None, (digests(name, pair) for name in names for pair in pairs)),
        None,
    )
    # Those of one kind of interferer, or of moving radios, need a scenario with no other kind.
    assert len(found) == 2 if found else key.startswith("interferer.") or key == "radio.turn_after"


def test_a_sweep_runs_the_rivals_once_whatever_the_decoders():
    points = make_points({"access": ["rodd", "tdma"], "algorithm": ["bp", "algorithm1"], "radios": [3]})
    assert [(point.schedule, point.algorithm) for point in points] == [
        ("rodd", "bp"), ("rodd", "algorithm1"), ("tdma:1,2,3", None),
    ]  # fmt: skip
    assert make_point("chain", access="tdma").schedule == "tdma:1+4,2+5,3"


def test_an_interval_of_0_saturates_the_air_and_gives_goodput(measure):
    printed = measure(
        "--radios 2 --set ideal=1 --interval 0 --trials 1 --workers 1 --results r.json --plot r.png"
    )
    (row,) = read_rows(Path("r.json"), MEASUREMENT)
    assert row["goodput"] == pytest.approx(8 * 24 / packet_seconds(24, Profile.parse("bench"), 1e6), rel=0.15)
    assert f"{row['goodput']:.0f} bit/s" in printed and row["undelivered"] == 0 and row["scheduled"] is None


@pytest.mark.slow
def test_a_users_decoder_runs_on_workers_and_is_named_but_not_kept(tmp_path):
    greedy = load(f"{ROOT}/examples/own_decoder.py:Greedy")
    point = make_point(
        radios=2, profile="bits=4,slots=96,duty=0.1", algorithm=greedy, trials=2, seconds=0.2, ideal=1
    )
    (row,) = run_sweep([point], Results(tmp_path / "own.json", MEASUREMENT), workers=2)
    assert row["algorithm"].startswith("Greedy#") and row["miss_rate"] < 0.05
    assert row["by_trial"][0] == measured_row(point.parameters(), [run_trial(point, 0)])["by_trial"][0]
    assert "own_decoder" not in (tmp_path / "own.json").read_text()


def test_the_command_sweeps_writes_everything_and_resumes(measure, monkeypatch):
    words = "--radios 2 --set ideal=1 --snr -30,20..25 --trials 1 --seconds 0.2 --settle 1.5"
    words += " --workers 1 --results r.json"
    printed = measure(f"{words} --per-link --csv r.csv --plot r.png")
    assert "gr-rodd 0." in printed and "2 -> 1" in printed and "In 1 of 2 trials" in printed
    with open("r.csv") as file:
        rows = [(row["snr"], row["sender"], float(row["undelivered_rate"])) for row in csv.DictReader(file)]
    assert rows == [
        (snr, sender, rate) for snr, rate in (("-30", 1), ("20..25", 0)) for sender in ("", "1", "2")
    ]
    assert Path("r.png").read_bytes()[1:4] == b"PNG"
    monkeypatch.delattr("rodd.study.measure.trials.run_trial")
    assert "Resuming: 2 of 2" in (again := measure(f"{words} --json"))
    assert json.dumps(read_rows(Path("r.json"), MEASUREMENT), indent=2) in again


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--set drift=1", "did you mean radio.drift"),
        ("--set rice_factor=-1", "rice_factor must be"),
        ("--scenario street --snr 10", "follow from the radios' positions"),
        ("--scenario chain --radios 9", "from 2 to 5"),
        ("--profile wide", "need packets"),
        ("--interval 0.0001", "unless it is 0"),
        ("--access tdma --radios 30", "do not fit"),
        ("--access rodd,tdma:1,2", "radio 3 has no turn"),
        ("--log a.log", "go with --uri"),
        ("--uri ip:127.0.0.1:1 --uri ip:127.0.0.1:2", "need --freq"),
        (f"{RADIOS} --snr 10", "belongs to simulated air"),
        (f"{RADIOS} --tx-gain 3", "tx_gain must be"),
        (f"{RADIOS} --radios 3", "with --address"),
        (f"{RADIOS} --radios 3 --address 1,3", "each needs a log"),
        (f"{RADIOS} --access rodd,aloha --log a.log", "transmit gain alone"),
        ("a.log --csv a.log", "a file of its own"),
        ("a.log --snr 3", "their own settings"),
        ("a.log", "not a file"),
        ("--publish --interval 0", "give one above 0"),
        ("--figure age", "go with --plot"),
        ("--plot a.pdf --figure age", "a figure of packets"),
        ("--plot a.pdf --snr 1,2 --against doppler", "only against snr, measured_snr"),
        ("--plot a.pdf --size 24 --against time --figure delay", "only the age"),
        ("--map a.pdf", "radios with positions"),
        ("--record big --radios 128 --trials 10000 --seconds 3600", "GB free"),
        (f"{RADIOS} --min-snr 10", "belongs to simulated air"),
    ],
)
def test_bad_settings_are_refused_before_any_work(measure, words, cause):
    assert cause in measure(words)


def test_version_1_of_the_logs_and_the_results_still_opens(measure):
    stored = read_rows(FROZEN / "results.json", MEASUREMENT)
    scored = score_logs(LOGS, pytest.fail)
    assert [row["tx_gain"] for row in stored] == [-46, -30] and stored[0]["undelivered"] > 0
    for old, new in zip(stored, scored, strict=True):
        assert old["date"] is None and new["date"].startswith("20") and len(new["by_trial"]) == new["trials"]
        added = {name: new[name] for name in ("software", "date", "point_id", "by_trial", "bins")}
        assert new == {**old, **added}
    assert "3 -> 1" in measure("--per-link --plot logs.svg", *LOGS)


def test_logs_that_are_cut_missing_or_mismatched_say_so(measure, tmp_path):
    one, two, _ = (Path(shutil.copy(path, tmp_path)) for path in LOGS)
    assert "same radio twice" in measure("", one, one)
    two.write_bytes(two.read_bytes()[:-30])
    printed = measure("--per-link", one, two)
    assert "cut short" in printed and "no log of radio 3" in printed and "3 -> 1" not in printed
    two.write_text(two.read_text().replace('"bp"', '"algorithm1"'))
    assert "differs in algorithm" in measure("", one, two)
    two.write_text(two.read_text().replace('"algorithm1"', '"=cmd()"'))
    assert "algorithm is not valid" in measure("", one, two)


@given(
    st.integers(0, 1500),
    st.integers(0, 6),
    st.sampled_from([b"", b"9", b"-", b'"', b"null", b"[]", b"\xff", b"\n"]),
)
def test_a_damaged_log_is_scored_or_refused_by_name(tmp_path_factory, at, length, put):
    path, content = tmp_path_factory.getbasetemp() / "damaged.log", LOGS[0].read_bytes()
    path.write_bytes(content[:at] + put + content[at + length :])
    try:
        assert score_logs([path, *LOGS[1:]], print)
    except InputError as error:
        assert "damaged.log" in str(error) or "in common" in str(error)


@given(st.integers(0, 4000), st.integers(0, 6), st.sampled_from([b"", b"9", b"-", b'"', b"null", b"[]"]))
def test_a_damaged_log_of_packets_is_scored_or_refused_by_name(tmp_path_factory, at, length, put):
    path = tmp_path_factory.getbasetemp() / "damaged.log"
    content = (ROOT / "tests/data/measurement-v3/both.log").read_bytes()
    path.write_bytes(content[:at] + put + content[at + length :])
    try:
        assert score_logs([path], print)
    except InputError as error:
        assert "damaged.log" in str(error) or "in common" in str(error)


@pytest.mark.slow
def test_the_example_plots_rodd_against_aloha(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples/rodd_against_aloha.py"))["compare"]([20], 1, tmp_path / "both.png")
    rodd, aloha, *_ = capsys.readouterr().out.splitlines()
    assert rodd.startswith("rodd  at 20 dB: 0 of") and int(aloha.split()[4]) <= 1
    assert (tmp_path / "both.png").stat().st_size > 10_000


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    """Without fading, since a few seconds hold too little of it to average."""
    path = tmp_path_factory.mktemp("air") / "steady.toml"
    radios = ", ".join(f"{{address = {address}, echo_db = 50}}" for address in (1, 2, 3))
    path.write_text(f"rice_factor = 1e9\nmesh_snr_db = 10\nradio = [{radios}]")
    return path


def test_three_emulated_plutos_agree_with_simulated_air(measure, steady):
    experiment = "--tx-gain -46.5 --trials 4 --seconds 0.3 --results both.json"
    measure(f"{experiment} --workers 1 --scenario", steady)
    with Emulation("--scenario", steady) as emulator:
        measure(f"{experiment} --settle 0.25 --freq 915M" + "".join(f" --uri {uri}" for uri in emulator.uris))
    simulated, radios = read_rows(Path("both.json"), MEASUREMENT)
    assert (simulated["air"], radios["air"]) == ("simulated", "emulated")
    assert simulated["serials"] is None and len(set(radios["serials"].split(", "))) == 3
    for one, other in ((simulated, radios), (radios, simulated)):
        # Weak enough that a decibel would show.
        assert 0.04 < one["undelivered_rate"] < 0.4
        assert one["undelivered_low"] < other["undelivered_high"] < 0.35
        assert one["ci_low"] < other["ci_high"] < 0.15
    assert simulated["snr_db"] == pytest.approx(radios["snr_db"], abs=0.5)


@pytest.mark.slow
def test_radios_on_separate_computers_step_their_gains_together_and_keep_their_samples(measure):
    experiment = "--freq 915M --radios 2 --profile wide --size 100 --interval 0.05 --tx-gain -40,-30"
    experiment += " --trials 1 --seconds 0.5 --settle 0.6 --record kept"
    with Emulation("--snr", "30") as emulator, contextlib.ExitStack() as stack:
        computers = [
            stack.enter_context(
                Command(
                    *RODD, "measure", *experiment.split(), "--uri", uri, "--address", n, "--log", f"{n}.log",
                    *(["--record", "other"] if n == 2 else []),
                )
            )
            for n, uri in enumerate(emulator.uris, 1)
        ]  # fmt: skip
        assert [computer.wait() for computer in computers] == [0, 0], computers[0].output
    assert "serial numbers" in measure("1.log 2.log --results scored.json")
    quiet, loud = read_rows(Path("scored.json"), MEASUREMENT)
    for row in (quiet, loud):
        assert row["air"] == "emulated" and row["undelivered"] == row["wrong"] == 0
        assert 16 <= row["messages"] <= 24 and 0.05 < row["delay"] < 0.5 and row["first_packet"] is None
    for weak, strong in zip(quiet["links"], loud["links"], strict=True):
        assert 5 < strong["snr_db"] - weak["snr_db"] < 15
    kept = Path(f"kept/{quiet['point_id']}-trial{quiet['by_trial'][0]['trial']}-radio1.sigmf-data")
    assert 1.8 < kept.stat().st_size / 4e6 < 4.5


def test_the_frozen_packet_measurement_opens_and_resumes_with_no_work(measure, tmp_path):
    shutil.copy(ROOT / "tests/data/measurement-v2.json", kept := tmp_path / "kept.json")
    before = kept.read_bytes()
    said = measure(
        "--profile crowd --profile wide --radios 2 --size 24 --trials 2 --plot a.png --results", kept
    )
    assert "Resuming: 2 of 2" in said and "perfect schedule" in said and (tmp_path / "a.png").exists()
    assert kept.read_bytes() == before
