"""The file that `rodd node --log` writes."""

import csv
import os
import sys

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from console_helpers import wait_for
from rodd import InputError, Packet
from rodd._system import files
from rodd.console.run_log import RunLog
from rodd.receive.status import Neighbor, Status

SHARED_MODES = 0 if sys.platform == "win32" else 0o077


def rows(path, kind=None):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return [row for row in csv.DictReader(file) if kind in (None, row["kind"])]


def log_at(path, notice=pytest.fail):
    return RunLog(path, 1, lambda: 2.5, notice)


@given(st.binary(min_size=1) | st.text("=+-@;,\"' \t\r\na\uff1d", min_size=1).map(str.encode))
@example(b"=HYPERLINK(1)")
@example(b"a;=1+1")
def test_any_payload_is_one_row_that_a_spreadsheet_takes_as_text(tmp_path_factory, payload):
    path = tmp_path_factory.mktemp("log") / "run.csv"
    with log_at(path) as log:
        log.note_received(Packet(7, payload, 20.04, -3.0, 48))
    (row,) = rows(path)
    assert len(path.read_bytes().splitlines()) == 2 and b";" not in path.read_bytes()
    assert row["text"].isprintable() and row["text"][0] not in "=+-@ \uff1d"
    assert bytes.fromhex(row["hex"].removeprefix("0x")) == payload
    assert [row[key] for key in ("source", "snr_db", "frame", "air_time")] == ["7", "20.0", "48", "2.5"]


def test_a_second_run_adds_to_a_log_even_a_torn_one_and_to_no_other_file(tmp_path):
    path = tmp_path / "run.csv"
    for _ in range(2):
        with log_at(path) as log:
            log.note_status(Status("locked", (Neighbor(2, 10.0, 5.0, 1j, 0.5),), ("weak; raise it",)))
        with path.open("a") as file:
            file.write("2031-")
    assert [row["delivery_rate"] for row in rows(path, "neighbor")] == ["0.5"] * 2
    assert [row["warnings"] for row in rows(path, "status")] == ["weak, raise it"] * 2

    path.write_text("my notes")
    for bad, cause in (
        (path, "not a log"),
        (tmp_path, "directory|denied"),
        (tmp_path / "no/run.csv", "No such|not f"),
    ):
        with pytest.raises(InputError, match=cause), log_at(bad):
            pass
    assert path.read_text() == "my notes"


@pytest.mark.parametrize("rotate", [lambda path: os.truncate(path, 0), lambda path: path.rename(f"{path}.1")])
def test_a_rotated_log_starts_again_with_its_header_and_the_next_run_adds_to_it(tmp_path, rotate):
    with log_at(path := tmp_path / "run.csv") as log:
        rotate(path)
        log.note_queued(b"after")
    with log_at(path) as log:
        log.note_queued(b"next")
    assert [row["text"] for row in rows(path)] == ["after", "next"]


@pytest.mark.parametrize("exists", [False, True])
def test_a_private_log_is_so_whoever_made_its_file_and_after_rotation(tmp_path, exists):
    def is_private():
        with open(path, "rb") as file:
            return not (files.others_can_open(str(path), file.fileno()) or path.stat().st_mode & SHARED_MODES)

    def make_public_file():
        path.touch()
        path.chmod(0o644)

    path = tmp_path / "run.csv"
    if exists:
        make_public_file()
    with RunLog(path, 1, lambda: 2.5, pytest.fail, private=True) as log:
        assert is_private()
        path.rename(f"{path}.1")
        if exists:
            make_public_file()
        log.note_queued(b"secret")
    assert is_private() and rows(path)[0]["text"] == "secret"


def test_a_log_that_cannot_be_made_private_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "others_can_open", lambda *_: True)  # as on a FAT drive
    with pytest.raises(InputError, match="cannot be made private"):
        RunLog(tmp_path / "run.csv", 1, lambda: 2.5, pytest.fail, private=True).__enter__()


def test_a_log_that_was_emptied_just_before_a_row_does_not_stop_the_next_run(tmp_path):
    for _ in range(2):
        with log_at(path := tmp_path / "run.csv") as log:
            log.note_queued(b"row")
        path.write_bytes(path.read_bytes().splitlines(keepends=True)[-1])
    assert path.read_bytes().count(b",queued,") == 1


def test_a_full_disk_is_told_and_leaves_whole_rows(tmp_path, monkeypatch):
    notices, write, room = [], os.write, [10]

    def nearly_full(file, data):
        if not room:
            raise OSError(28, "No space left on device")
        return write(file, data[: room.pop()])

    with log_at(tmp_path / "run.csv", notices.append) as log:
        log.note_queued(b"fits")
        wait_for(lambda: rows(tmp_path / "run.csv"))
        monkeypatch.setattr(os, "write", nearly_full)
        log.note_queued(b"does not")
    assert log.broken.is_set() and "No space left" in notices[0]
    assert [row["text"] for row in rows(tmp_path / "run.csv")] == ["fits"]
