"""KISS on a pseudo-terminal, with a radio that only keeps what it is given."""

import contextlib
import os
import select
import termios

import pytest

from console_helpers import PATIENCE, Pipe, Radio, packet, wait_for
from rodd import InputError
from rodd.console import FrontEnd
from rodd.host.kiss import KissDeframer, encode_frame
from rodd.host.kiss_pty import Pty

EVERY_BYTE = bytes(range(256)) * 8


@pytest.fixture
def served(tmp_path):
    with contextlib.closing(Pipe()) as stderr, open(os.devnull, "r+") as void:
        radio, streams = Radio(), (void.fileno(), void.fileno(), stderr.into)
        with FrontEnd([radio], kiss_pty=tmp_path / "tnc", streams=streams) as front:
            yield front, radio, stderr


@contextlib.contextmanager
def client(path, stderr):
    before = stderr.text().count(" connected")
    port = os.open(path, os.O_RDWR | os.O_NOCTTY)
    wait_for(lambda: stderr.text().count(" connected") > before)
    yield port
    os.close(port)
    wait_for(lambda: stderr.text().count("disconnected") > before)


def read(port, count):
    deframer, found = KissDeframer(), []
    while len(found) < count:
        assert select.select([port], [], [], PATIENCE)[0]
        found += deframer.feed(os.read(port, 4096))
    return found


def test_every_byte_passes_both_ways_with_no_echo_and_beyond_the_terminals_buffer(served, tmp_path):
    front, radio, stderr = served
    with client(tmp_path / "tnc", stderr) as port:
        assert os.fstat(port).st_mode & 0o077 == 0
        for _ in range(100):
            front.deliver(0, packet(EVERY_BYTE))
        os.write(port, encode_frame(EVERY_BYTE[::-1]))
        assert read(port, 100) == [EVERY_BYTE] * 100
    assert radio.sent == [EVERY_BYTE[::-1]]


def test_a_program_gets_nothing_that_was_meant_for_the_last_one_nor_its_settings(served, tmp_path):
    front, radio, stderr = served
    with client(tmp_path / "tnc", stderr) as port:
        for _ in range(100):
            front.deliver(0, packet(b"stale" * 400))
        assert select.select([port], [], [], PATIENCE)[0]
        settings = termios.tcgetattr(port)
        settings[1] |= termios.OPOST | termios.ONLCR
        termios.tcsetattr(port, termios.TCSANOW, settings)
    with client(tmp_path / "tnc", stderr) as port:
        front.deliver(0, packet(b"fresh"))
        assert read(port, 1) == [b"fresh"]
        os.write(port, encode_frame(b"a\nb"))
    assert radio.sent == [b"a\nb"]


def test_a_frame_written_by_a_program_that_closes_at_once_is_sent(served, tmp_path):
    port = os.open(tmp_path / "tnc", os.O_WRONLY | os.O_NOCTTY)
    os.write(port, encode_frame(b"brief"))
    os.close(port)
    assert wait_for(lambda: served[1].sent) == [b"brief"]


def test_only_the_link_of_a_killed_run_is_replaced(tmp_path):
    with Pty(tmp_path / "live") as live:
        (tmp_path / "file").write_text("mine")
        (tmp_path / "link").symlink_to("elsewhere")
        for name in ("live", "file", "link", ".", "no/folder"):
            with pytest.raises(InputError, match="cannot serve KISS at"), Pty(tmp_path / name):
                pass
        assert os.readlink(tmp_path / "live") == live.device
    (tmp_path / "killed").symlink_to(live.device)
    with Pty(tmp_path / "killed") as pty:
        assert os.readlink(tmp_path / "killed") == pty.device
    assert sorted(os.listdir(tmp_path)) == ["file", "link"]
    assert (tmp_path / "file").read_text() == "mine"
