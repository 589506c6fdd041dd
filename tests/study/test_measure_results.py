"""What `rodd measure` gives a paper: its figures, their provenance, recordings and plots."""

import csv
import itertools
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg

from manual import blocks
from rodd.sim import Radio, Scenario
from rodd.sim.ledger import Arrival, Tally
from rodd.sim.scorer import Scorer
from rodd.study.measure.figures import Trial
from rodd.study.measure.plots import plot_rows
from rodd.study.measure.points import make_point
from rodd.study.measure.results import MEASUREMENT, air_of, measured_row
from rodd.study.measure.steps import PacketArrival, PacketOffer, Step, Timetable
from rodd.study.measure.trials import run_trial
from rodd.study.results import read_rows
from rodd_cli import decode

DATA = Path(__file__).parents[1] / "data"
PACKETS = make_point(size=24).parameters()


def test_a_link_that_delivered_nothing_has_no_first_packet():
    scorer = Scorer(1.0, timed=True)
    scorer.advance(1, {(1, 2), (1, 3)})
    scorer.offer(1, 1.2, "update")
    scorer.hear(2, 1.5, Arrival(1, "update"))
    row = measured_row(PACKETS, [Trial(scorer.tallies(1, 3))])
    assert [(one["first_packet"], one["silent"]) for one in (row, *row["links"])] == [
        (0.5, 1),
        (0.5, 0),
        (None, 1),
    ]


def test_the_age_over_time_falls_with_each_newer_arrival_and_stops_out_of_range():
    scorer = Scorer(1.0, timed=True)
    scorer.advance(0, {(1, 2)})
    for content, offered in (("old", 0.5), ("new", 0.8)):
        scorer.offer(1, offered, content)
    for content, heard in (("new", 1), ("old", 1.2)):
        scorer.hear(2, heard, Arrival(1, content))
    scorer.advance(2.5, {(1, 2)})
    scorer.advance(2.6, set())
    seconds, ages = scorer.ages([(1, 2)], np.arange(5.0))
    assert seconds.tolist() == [1, 1, 0.5, 0] and ages[:3] / seconds[:3] == pytest.approx([0.5, 0.7, 1.45])


def test_the_5th_percentile_is_of_each_trials_links_by_their_time_in_range():
    def fifth(*weak):
        good = {(sender, 99): Tally(expected=10, delivered=9) for sender in range(1, 11)}
        return measured_row(PACKETS, [Trial(good), Trial({**good, **dict(zip(good, weak, strict=False))})])[
            "updates_5th"
        ]

    assert fifth() == 9 and fifth(*[Tally(expected=10, delivered=2)] * 2) == 2
    assert fifth(*[Tally(expected=1)] * 2) == 9  # Two radios that only brushed past.


def test_the_mean_snr_and_distance_are_those_of_the_packets_that_were_counted():
    radios = (Radio(1, position=(0, 0)), Radio(2, position=(10, 0), velocity=(100, 0)))
    air = Scenario(radios, path_loss_exponent=2, reference_snr_db=60, ideal=True)
    point = make_point(air, size=24, settle=0, seconds=0.9)
    row = measured_row(point.parameters(), [run_trial(point, 0)])
    # At the end they are 100 m apart, at 20 dB.
    assert row["distance"] == pytest.approx(55, abs=8) and row["mean_snr_db"] == pytest.approx(26.5, abs=1.5)


def test_only_strong_links_and_sampled_listeners_are_scored_if_asked():
    def levels(**settings):
        point = make_point(radios=5, snr=(0, 20), size=24, settle=0, seconds=0.2, ideal=1, **settings)
        links = measured_row(point.parameters(), [run_trial(point, 0)])["links"]
        return {(one["sender"], one["receiver"]): one["mean_snr_db"] for one in links if one["messages"]}

    every = levels()
    least = np.mean(sorted(every.values())[9:11])
    strong = levels(min_snr=least, sample=3)
    receivers = {receiver for _, receiver in strong}
    assert 0 < len(receivers) <= 3
    assert strong.keys() == {link for link, level in every.items() if level >= least and link[1] in receivers}


def test_packets_on_radios_are_scored_by_the_shared_counter():
    timetable = Timetable(make_point(None, radios=2, carrier=915e6, size=24).parameters(), [-30])
    start = (7 * timetable.length + timetable.settling) * timetable.superframe
    sent = [
        PacketOffer(start + time, number) for time, number in ((-0.1, 4), (0.1, 5), (0.2, 6), (0.3, None))
    ]
    # One of an earlier step, one too early to count, one in time, the same again, a false one and a late one.
    heard = ((-1, 1), (0.1, 4), (0.4, 5), (0.5, 5), (0.6, None), (1.3, 6))
    arrivals = [PacketArrival(start + time, 1, number, 20.0) for time, number in heard]
    (row,) = timetable.score([Step(1, 7, True, sent, []), Step(2, 7, True, [], arrivals)], [1, 2], [], 0)
    assert [row[name] for name in ("messages", "undelivered", "wrong", "delay")] == [3, 2, 2, 0.3]
    assert row["date"] == "1970-01-01T00:00:00Z" and row["scheduled"] is row["mean_snr_db"] is None


def test_what_a_radio_says_of_itself_stays_plain_text():
    real = {"model": "PlutoSDR Rev.C (Z7010)", "serial": "=cmd()\x1b[2J", "firmware": "", "emulated": False}
    row = measured_row(PACKETS, [], [real, {**real, "serial": "10447"}])
    assert (row["serials"], row["firmware"]) == ("cmd2J, 10447", "unknown, unknown")
    assert air_of([real]) == "radios" and air_of([real, {**real, "emulated": True}]) == "emulated"


def test_each_trial_can_have_a_line_in_the_csv(measure):
    measure("--per-trial --csv r.csv", DATA / "measurement-v3/results.json")
    with open("r.csv", encoding="utf-8") as file:
        point, *trials = [one for one in csv.DictReader(file) if one["radios"] == "3" and not one["sender"]]
    assert [one["trial"] for one in (point, *trials)] == ["", "0", "1"]
    assert sum(int(one["messages"]) for one in trials) == int(point["messages"]) == 120


@pytest.mark.slow
def test_the_guides_commands_record_draw_and_keep_updates_fresh_under_overload(measure):
    """With one SNR, one trial each, and a shorter drive."""
    printed = {}
    for block in blocks("measure.md", "sh"):
        if not re.search(r"--uri|bench\.json|\.log", words := block.removeprefix("rodd measure")):
            words = re.sub(r"--(trials|seconds) \d+", r"--\1 1", words).replace("-7:-3:2", "-3")
            printed[words] = measure(
                words
                + " --workers 1 --results all.json" * ("weak.json" not in words)
                + " --workers 1" * ("--snr" in words)
            )
    assert len(printed) == 6 and not any("Error" in text for text in printed.values()), printed
    assert all(Path(name).stat().st_size for name in ("weak.pdf", "weak.csv", "age.svg", "street.svg"))
    recorded, light, heavy, _ = read_rows(Path("all.json"), MEASUREMENT)
    first, _ = sorted(Path("samples").glob(f"{recorded['point_id']}-trial0-radio?.sigmf-meta"))
    decoded = CliRunner().invoke(decode.command, [str(first), "--json"]).stdout
    assert decoded.count('"source"') >= recorded["messages"] / 2 > 4
    assert len([path for path in Path("samples").iterdir() if path.is_dir()]) == 2  # the simulator's truth
    assert light["updates"] > 9 and 12 < heavy["updates"] < 25
    assert heavy["age"] < light["age"] + 0.05 and heavy["worst_delay"] < 0.4


def test_version_3_of_the_results_and_version_2_of_the_logs_open(measure):
    frozen = DATA / "measurement-v3"
    kept = Path(shutil.copy(frozen / "results.json", "kept.json"))
    *simulated, emulated = read_rows(kept, MEASUREMENT)
    assert [row["radios"] for row in simulated] == [2, 3] and all(row["age_over_time"] for row in simulated)
    assert "Resuming: 2 of 2" in measure(
        "--scenario street --radios 2,3 --size 24 --trials 2 --results kept.json"
    )
    assert kept.read_bytes() == (frozen / "results.json").read_bytes()
    (scored,) = json.loads(measure("--json", *frozen.glob("*.log")))
    assert scored == {**emulated, "software": scored["software"], "date": scored["date"]}


def test_results_of_different_experiments_share_a_table_and_a_plot(measure):
    files = DATA / "measurement-v1/results.json", DATA / "measurement-v3/results.json"
    stored = json.loads(files[1].read_bytes())
    for row, snr in zip(stored["rows"], ("-5..5", 7), strict=False):
        row.update(snr=snr, changes=f"snr={snr}")
    Path("swept.json").write_text(json.dumps(stored), encoding="utf-8")
    assert "-5..5" in measure(
        "--per-trial --csv a.csv --plot a.svg --against measured_snr swept.json", files[0]
    )
    assert ">emulated, " in Path("a.svg").read_text(encoding="utf-8")
    assert "nothing to plot" in measure("--plot a.svg --against time", DATA / "measurement-v2.json")


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data(), st.sampled_from([None, "", "=1+1", "\x1b[2J", -1, 0, 0.5, 1e999, [], [[1]], {}, True]))
def test_a_strangers_results_are_shown_as_plain_text_or_refused(measure, data, value):
    stored = json.loads((DATA / "measurement-v3/results.json").read_bytes())
    row = stored["rows"][0]
    row = data.draw(st.sampled_from([row, row, row["links"][0], row["by_trial"][0]]))
    row[data.draw(st.sampled_from([*row, "extra"]))] = value
    Path("theirs.json").write_text(json.dumps(stored), encoding="utf-8")
    printed = measure("theirs.json --per-link --per-trial --csv theirs.csv")
    if "Error" not in printed:
        written = printed + Path("theirs.csv").read_text(encoding="utf-8")
        assert "=1+1" not in written and "\x1b" not in written


@pytest.mark.parametrize(
    ("figures", "against"),
    [
        (["updates_5th", "first_packet"], None),
        (["updates", "age"], None),
        (["delivered"], "measured_snr"),
        (["missed"], "distance"),
        ([], "time"),
        ([], "access"),
    ],
)
def test_a_plot_fits_a_column_and_no_labels_overlap(tmp_path, figures, against):
    stored = read_rows(DATA / "measurement-v3/results.json", MEASUREMENT)[:2]
    schemes = ("rodd", "aloha:turns=8,repeats=3", "tdma", "aloha")
    rows = [{**row, "access": access} for row in stored for access in schemes]
    figure = plot_rows(rows, tmp_path / "plot.pdf", figures=figures, against=against)
    assert (
        b"/MediaBox [ 0 0 252 " in (written := (tmp_path / "plot.pdf").read_bytes())
        and b"Type3" not in written
    )
    assert len(figure.legends[0].texts) >= 2
    assert all(np.isfinite(axes.lines[0].get_ydata()).any() or axes.lines[1:] for axes in figure.axes)
    FigureCanvasAgg(figure).draw()
    bottom = figure.axes[-1]
    labels = [*figure.legends, bottom.xaxis.label, *(axes.yaxis.label for axes in figure.axes)]
    boxes = [label.get_window_extent() for label in labels] + [axes.bbox for axes in figure.axes]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())


def test_a_plot_of_rodd_and_a_model_is_drawn_against_the_scheme_and_not_the_air(tmp_path):
    row = read_rows(DATA / "measurement-v3/results.json", MEASUREMENT)[0]
    figure = plot_rows([row, {**row, "access": "stdma", "air": "model"}], tmp_path / "plot.pdf")
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["rodd", "stdma"]


@pytest.mark.parametrize(("high", "drawn_at"), [(0.02, 0.02), (1.0, 1 / 500)], ids=["trials", "one trial"])
def test_a_point_that_lost_nothing_is_never_drawn_as_if_it_had_lost_all(tmp_path, high, drawn_at):
    row = read_rows(DATA / "measurement-v3/results.json", MEASUREMENT)[0]
    row |= {"messages": 500, "undelivered_rate": 0.0, "undelivered_low": 0.0, "undelivered_high": high}
    figure = plot_rows([row], tmp_path / "plot.pdf", figures=["undelivered"])
    assert [y for line in figure.axes[0].lines if line.get_marker() == "v" for y in line.get_ydata()] == [
        drawn_at
    ]
