"""The front end's parts that need no threads."""

import logging

import click
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from rodd.console.lines import LineEditor, LineSplitter
from rodd.console.table import status_table
from rodd.console.text import escape
from rodd.console.warning_log import WarningLog
from rodd.receive.status import Neighbor, Status
from rodd_cli.port_options import port_options


@pytest.mark.parametrize(
    ("payload", "shown"),
    [
        ("grüß 世界 [red]".encode(), "grüß 世界 [red]"),
        (b"\x1b]0;title\x07\x1b[2J", r"\x1b]0;title\x07\x1b[2J"),
        (b"a\r\n9: forged\x00\x7f", r"a\r\n9: forged\x00\x7f"),
        (b"\xff\x9b\xc3", r"\xff\x9b\xc3"),
        ("\u009b\u202e\u2028\U000e0001".encode(), r"\u009b\u202e\u2028\U000e0001"),
        (rb"\x1b", r"\\x1b"),
    ],
)
def test_escapes(payload, shown):
    assert escape(payload) == shown


@given(st.one_of(st.binary(), st.text().map(str.encode)))
def test_any_payload_is_one_printable_line(payload):
    assert escape(payload).encode().decode().isprintable()


line_lengths = st.sampled_from([0, 1, 7, 2047, 2048, 2049, 2050, 2051, 9000])


@given(st.lists(line_lengths, max_size=5), st.sampled_from([b"\n", b"\r\n"]), st.integers(1, 5000))
def test_lines_are_whole_or_plainly_too_long_in_any_chunks(lengths, ending, size):
    stream = ending.join(b"x" * length for length in [*lengths, 3])
    splitter = LineSplitter()
    chunks = [stream[at : at + size] for at in range(0, len(stream), size)]
    lines = [line for chunk in [*chunks, b""] for line in splitter.feed(chunk)]
    assert [min(len(line), 2049) for line in lines] == [min(length, 2049) for length in [*lengths, 3]]


def test_an_endless_line_is_given_up_at_once():
    splitter = LineSplitter()
    assert [len(splitter.feed(b"x" * 4096)) for _ in range(3)] == [1, 0, 0]
    assert splitter.line == b""


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        ("ab世\x7f\x7fc", "ac"),
        ("\x7fwrong\x15right", "right"),
        ("one two  \x17three", "one three"),
        ("a\x1b[A\x1bOP\x1b[1;5D\x1b[3~b", "ab"),
        ("a\x04\x01b", "ab"),
    ],
)
def test_editing_keys(keys, line):
    editor = LineEditor()
    assert [done for key in (keys + "\n").encode() for done in editor.feed(bytes([key]))] == [line.encode()]
    assert not editor.ended
    editor.feed(b"\x04")
    assert editor.ended


def table_rows(snapshot, most_rows):
    console = Console(width=80, color_system=None)
    with console.capture() as capture:
        console.print(status_table(snapshot, most_rows))
    return [line.split() for line in capture.get().splitlines()[1:]]


def test_the_table_has_a_row_for_each_neighbour_or_counts_the_rest():
    heard = (Neighbor(9, 7.04, 310.2, 1j), Neighbor(2, 21.46, -1234.4, 1, 0.984))
    snapshot = [(1, Status("locked", heard, queued=4)), (None, Status("searching"))]
    rows = [["1", "locked", "4", "2", "21.5", "-1234", "98%"], ["9", "7.0", "+310", "-"]]
    assert table_rows(snapshot, 3) == [*rows, ["-", "searching", "0", "nobody"]]
    assert table_rows(snapshot, 2)[0] == ["1", "locked", "4", "2", "radios", "7", "to", "21", "98%"]
    assert table_rows(snapshot * 3, 2)[1] == ["+5", "rows"]


def test_in_a_crowd_the_table_sums_up_and_shows_those_that_fare_worst():
    heard = tuple(Neighbor(n, 20, 0, 1, 0.5 if n == 40 else 1) for n in range(2, 66))
    rows = table_rows([(1, Status("locked", heard))], 10)
    assert len(rows) == 10 and rows[0][3:5] == ["64", "radios"] and rows[1] == ["40", "20.0", "+0", "50%"]


@pytest.mark.parametrize("logged_at", [0, 2, 3, 5, None])
def test_a_warning_is_said_once_whenever_it_is_logged(logged_at):
    said = []
    log = WarningLog(said.append)
    for now in range(30):
        log.update(now, [("", "no echo")] if 3 <= now < 20 else [])
        if now == logged_at:
            log.handle(logging.makeLogRecord({"msg": "no echo"}))
    assert said == ["warning: no echo"]


def test_a_warning_is_said_for_each_radio_and_again_only_after_a_real_break():
    said = []
    log = WarningLog(said.append)
    for now, labels in [(0, "a"), (1, "ab"), (2, ""), (3, "a"), (4, ""), (20, "a")]:
        log.update(now, [(f"{label}: ", "no echo") for label in labels])
    assert said == [f"{label}: warning: no echo" for label in "aba"]


@pytest.mark.parametrize(
    ("arguments", "status", "output"),
    [
        ([], 0, "None 127.0.0.1"),
        (["--kiss-port", "8001", "--kiss-bind", "localhost"], 0, "8001 127.0.0.1"),
        (["--kiss-bind", "::1"], 0, "None ::1"),
        (["--kiss-bind", ""], 2, "give an IP address"),
        (["--kiss-port", "70000"], 2, "65535"),
    ],
)
def test_options(arguments, status, output):
    command = click.command()(port_options(lambda ports: print(ports["kiss_port"], ports["kiss_bind"])))
    result = CliRunner().invoke(command, arguments)
    assert result.exit_code == status
    assert output in result.output
