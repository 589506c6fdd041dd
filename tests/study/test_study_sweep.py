import csv
import json
import re
import shutil
import socket
import tempfile
from pathlib import Path

import pytest
from click.testing import CliRunner
from distributed import LocalCluster
from hypothesis import given
from hypothesis import strategies as st

from rodd import InputError, RoddError
from rodd.study import sweep, workers
from rodd.study.paper import figure_plan
from rodd.study.paper.points import SCHEMES, make_grid, make_point
from rodd.study.paper.results import SWEEP
from rodd.study.ranges import parse_values
from rodd.study.results import Results, read_rows
from rodd.study.sweep import run_sweep
from rodd_cli import figures, simulate

VERSION_1 = Path(__file__).parents[1] / "data" / "sweep-v1.json"
SMALL = ["--nodes", "90", "--side", "150", "--links", "1000", "--slots", "80,150"]
MIXED = [*SMALL, "--scheme", "rodd,single-user,csma", "--links", "4000", "--errors", "150", "--json"]
OWN_CODE = Path(__file__).parents[1] / "support/own_code.py"
OWN = [
    *SMALL,
    "--json",
    "--codebook",
    f"structured,{OWN_CODE}:Scattered",
    "--algorithm",
    f"bp,{OWN_CODE}:OffByOne",
]


def invoke(*arguments, command=simulate.command):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


def rows_of(result):
    assert result.exit_code == 0, result.output
    return json.loads(result.output[result.output.index("[") :])


@pytest.fixture(scope="module")
def one_worker_rows():
    return rows_of(invoke(*MIXED, "--workers", 1))


@pytest.fixture(scope="module")
def own_rows():
    return rows_of(invoke(*OWN, "--workers", 1))


def test_an_own_codebook_and_decoder_are_the_ones_measured(own_rows):
    rate = {
        (row["codebook"].partition("#")[0], row["algorithm"].partition("#")[0]): row["miss_rate"]
        for row in own_rows
        if row["slots"] == 150
    }
    assert 0.1 > rate["Scattered", "bp"] != rate["structured", "bp"] and rate["Scattered", "OffByOne"] > 0.9


def test_worker_count_does_not_change_the_numbers(one_worker_rows, own_rows):
    assert rows_of(invoke(*OWN, "--workers", 2)) == own_rows
    assert rows_of(invoke(*MIXED, "--workers", 2)) == one_worker_rows
    assert rows_of(invoke(*MIXED, "--workers", 1, "--seed", 2))[0]["misses"] != one_worker_rows[0]["misses"]


def test_a_dask_cluster_gives_the_same_numbers(one_worker_rows, own_rows):
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", scheduler_port=0,
        scheduler_kwargs={"dashboard": False}, **loopback,
    ) as cluster:  # fmt: skip
        assert rows_of(invoke(*MIXED, "--scheduler", cluster.scheduler_address)) == one_worker_rows
        assert rows_of(invoke(*OWN, "--scheduler", cluster.scheduler_address)) == own_rows
        assert all(worker.state.executed_count > 0 for worker in cluster.workers.values())


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(RoddError, match="cannot reach a Dask scheduler"):
            invoke("--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_point_stops_at_its_links_or_sooner_at_its_misses(one_worker_rows):
    assert all(row["links"] >= row["min_links"] or row["misses"] >= 150 for row in one_worker_rows)
    assert any(row["links"] < 0.7 * row["min_links"] for row in one_worker_rows)
    assert any(row["misses"] < 150 for row in one_worker_rows)


def test_an_interrupted_sweep_resumes_without_repeating_finished_points(monkeypatch, tmp_path):
    arguments = [*SMALL, "--workers", 1, "--json"]
    whole, run_trial, tried = rows_of(invoke(*arguments)), sweep.run_trial, set()

    def interrupt_second_point(point, index):
        if point.slots == 150 and index == 8:
            raise KeyboardInterrupt
        return run_trial(point, index)

    def note(point, index):
        tried.add(point.slots)
        return run_trial(point, index)

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sweep, "run_trial", interrupt_second_point)
    interrupted = invoke(*arguments)
    assert interrupted.exit_code == 130
    monkeypatch.setattr(sweep, "run_trial", note)
    assert (
        rows_of(invoke(*arguments, "--results", re.search("--results (.*)", interrupted.output)[1])) == whole
    )
    assert tried == {150}


def test_every_scheme_reaches_the_table_the_csv_and_the_plot(tmp_path):
    outputs = ["--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.svg"]
    table = invoke(*SMALL, "--scheme", ",".join(SCHEMES), "--workers", 1, *outputs).output.splitlines()
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["scheme"] for row in rows[::2]] == [line.split()[0] for line in table[1::2]] == list(SCHEMES)
    for short, long in zip(rows[::2], rows[1::2], strict=True):
        assert float(short["ci_low"]) <= float(short["miss_rate"]) <= float(short["ci_high"])
        assert float(long["miss_rate"]) < float(short["miss_rate"])
    assert "single-user bound" in (tmp_path / "out.svg").read_text()


@pytest.mark.slow
def test_figures_writes_every_figure_and_its_numbers(monkeypatch, tmp_path):
    # The real plan with each curve cut to one point, on a small network with a short frame.
    small = {"nodes": [40], "side": [100], "bits": [4], "min_links": [100]}
    monkeypatch.setattr(figure_plan, "make_grid", lambda values: make_grid({**values, **small})[:1])
    result = invoke("--quick", "--workers", 1, "-o", tmp_path, command=figures.command)
    names = {Path(line).stem for line in result.output.splitlines() if Path(line).stat().st_size > 10_000}
    assert names == {"waveforms", "bounds", "miss-rate-5-bits", "miss-rate-10-bits", "snr", "density"}
    assert {row["scheme"] for row in read_rows(tmp_path / "results.json", SWEEP)} == {*SCHEMES} - {
        "rodd-tracked"
    }


def test_full_figures_give_the_default_decoder_50000_links():
    points = figure_plan.all_points(figure_plan.plan_figures(quick=False, seed=1))
    effort = {(point.min_links, point.max_misses) for point in points if "rodd" in point.scheme}
    assert effort == {(50_000, 0)}


def test_a_parameter_that_a_scheme_ignores_does_not_repeat_it():
    points = make_grid({"scheme": ["rodd", "aloha"], "sinr_threshold": [0.5, 1]})
    assert [point.sinr_threshold for point in points] == [None, 0.5, 1]


def test_a_version_1_file_is_resumed(monkeypatch, tmp_path):
    monkeypatch.setattr(sweep, "run_trial", None)
    results = Results(Path(shutil.copy(VERSION_1, tmp_path)), SWEEP)
    (row,) = run_sweep([make_point("rodd", slots=140, min_links=2000, max_misses=2000)], results, workers=1)
    assert row.items() > json.loads(VERSION_1.read_text())["rows"][1].items()
    assert row["undelivered"] == row["links"] - row["confident"] + row["confident_wrong"] > row["misses"]


def test_a_version_1_file_is_shown_and_added_to_and_keeps_all_that_it_held(tmp_path):
    path, old = Path(shutil.copy(VERSION_1, tmp_path)), json.loads(VERSION_1.read_text())["rows"]
    options = ["--links", 2000, "--workers", 1, "--results", path, "--plot", tmp_path / "out.svg"]
    assert "Resuming: 1 of 2" in invoke("--slots", "140,150", *options).output
    assert (
        json.loads(path.read_text())["version"] == 2 and len(rows := read_rows(path, SWEEP)) == len(old) + 1
    )
    assert all(row.items() > before.items() for row, before in zip(rows, old, strict=False))


def test_a_version_2_file_opens_whole():
    path = VERSION_1.with_name("sweep-v2.json")
    stored = json.loads(path.read_text())["rows"]
    assert len(stored) == 4
    assert all(
        row.items() >= before.items() for row, before in zip(read_rows(path, SWEEP), stored, strict=True)
    )


def test_both_meanings_of_missed_are_shown():
    arguments = [*SMALL, "--workers", 1]
    heading, line, _ = invoke(*arguments).output.splitlines()
    row = rows_of(invoke(*arguments, "--json"))[0]
    assert row["ci_high"] < row["undelivered_low"] < row["undelivered_rate"] < row["undelivered_high"]
    assert heading.index("miss rate") < heading.index("undelivered")
    assert line.index(f"{100 * row['miss_rate']:.3g}%") < line.index(f"{100 * row['undelivered_rate']:.3g}%")


def test_own_code_is_never_resumed_after_an_edit_nor_loaded_from_a_results_file(tmp_path):
    code, path, ran = tmp_path / "mine.py", tmp_path / "results.json", tmp_path / "ran"
    code.write_text(OWN_CODE.read_text())
    arguments = [*SMALL, "--workers", 1, "--results", path, "--algorithm", f"bp,{code}:OffByOne"]
    assert "OffByOne#" in invoke(*arguments, "--plot", tmp_path / "out.svg").output
    assert "OffByOne#" in (tmp_path / "out.svg").read_text() and "mine" not in path.read_text()
    assert "Resuming: 4 of 4" in invoke(*arguments).output
    code.write_text(f"{OWN_CODE.read_text()}\nopen({str(ran)!r}, 'w').close()")
    assert "Resuming: 2 of 4" in invoke(*arguments).output

    ran.unlink()
    code.write_text(code.read_text() + "\n")
    path.write_text(re.sub(r"OffByOne#\w+", f"{code}:OffByOne", path.read_text()))
    assert "Resuming: 2 of 2" in invoke(*arguments[:-2]).output and not ran.exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 3', "format version 3.*upgrade"),
        ("gr-rodd sweep", "notes", "not a sweep results file"),
        ("]}", "", "not a sweep results file"),
        ('"miss_rate"', '"rate"', "row 1 has no valid miss_rate"),
        ('"nodes": 1000', '"nodes": [1]', "row 1 has no valid nodes"),
    ],
)
def test_an_unusable_results_file_is_refused_and_left_alone(tmp_path, old, new, cause):
    path, text = tmp_path / "results.json", VERSION_1.read_text().replace(old, new)
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        invoke("--scheme", "csma-bound", "--results", path)
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--bits 17", "bits must be"),
        ("--slots 280.5", "slots must be a whole number"),
        ("--exponent 2", "exponent must be"),
        ("--duty 0.999", "one off-slot"),
        ("--threshold 1", "neighbours"),
        ("--slots 2:5000:1 --snr 1:9", "at most 10,000 points"),
        ("--scheme algorithm1 --bits 16 --slots 500", "GiB"),
        ("--scheme aloha --algorithm own_code:Marked", "would not be used"),
        ("--scheme aloha --codebook own_code:Scattered", "would not be used"),
        ("--algorithm own_code:Scattered", "not a decoder"),
        ("--codebook own_code:Marked --workers 1", r"Marked\(1, profile\) failed"),
        ("--scheme rodd-tracked --learning -1", "learning must be"),
        ("--workers 0", "workers must be"),
        ("--scheduler tcp://127.0.0.1:port", "not a scheduler's address"),
        ("--csv missing/out.csv", "cannot write"),
        ("--csv same --results same", "different files"),
        ("--plot out.doc", "must end in"),
    ],
)
def test_bad_settings_are_refused_before_any_work(monkeypatch, tmp_path, arguments, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        invoke(*arguments.split())


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("5, 10", [5, 10]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("70:50:-10,1k", [70, 60, 50, 1000]),
        ("3:5", [3, 4, 5]),
    ],
)
def test_lists_and_ranges(text, values):
    assert parse_values(text) == values


@pytest.mark.parametrize(
    "text", ["", "1:", "200:400", "5:1", "1:2:0", "1:2:3:4", "0:1e300", "nan", "50,000", "0,05"]
)
def test_bad_lists_and_ranges(text):
    with pytest.raises(InputError):
        parse_values(text)


@given(st.text("0123456789.,:-ek ", max_size=12))
def test_any_text_gives_values_that_read_back_or_a_clear_error(text):
    try:
        values = parse_values(text)
    except InputError:
        return
    assert parse_values(",".join(map(repr, values))) == values
