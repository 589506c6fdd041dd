"""The front end on real pipes, sockets and terminals, with radios that only keep what they are given."""

import contextlib
import logging
import os
import socket
import struct
import termios
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from console_helpers import PATIENCE, Pipe, Radio, packet, wait_for
from rodd import InputError, Node, Receipt
from rodd.console import FrontEnd, outlet
from rodd.host import kiss_server
from rodd.host.kiss import NOTHING, READY, KissDeframer, encode_frame
from rodd.host.station import LinkStation


def station(node):
    return LinkStation(node.link, node.status)


class Bench:
    def __init__(self, stack):
        self._stack = stack
        self.stdin, self.stdout, self.stderr = (
            stack.enter_context(contextlib.closing(Pipe())) for _ in range(3)
        )
        self._running = stack.enter_context(contextlib.ExitStack())

    def start(self, *radios, kiss_port=0, streams=None):
        streams = streams or (self.stdin.out, self.stdout.into, self.stderr.into)
        self.front = self._running.enter_context(FrontEnd(radios, kiss_port, streams=streams))
        return self.front

    def stop(self):
        self._running.close()

    def connect(self, index=0):
        client = self._stack.enter_context(socket.socket())
        client.settimeout(PATIENCE)
        for buffer in (socket.SO_SNDBUF, socket.SO_RCVBUF):
            client.setsockopt(socket.SOL_SOCKET, buffer, 8192)
        client.connect(("127.0.0.1", self.front.kiss_ports[index]))
        self.stderr.expect(f"client 127.0.0.1:{client.getsockname()[1]} ")
        return client


@pytest.fixture
def bench():
    with contextlib.ExitStack() as stack:
        yield Bench(stack)


def receive(client, count):
    deframer, found = KissDeframer(), []
    while len(found) < count:
        chunk = client.recv(65536)
        assert chunk, "the server hung up"
        found += deframer.feed(chunk)
    return found


def vanish(client):
    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()


def test_lines_are_sent_and_the_link_outlives_stdin(bench):
    radio = Radio()
    front = bench.start(radio, kiss_port=None)
    os.write(bench.stdin.into, b"\xef\xbb\xbfone\r\n\n" + b"x" * 2049 + b"\n" + b"y" * 2048 + b"\n\xfflast")
    bench.stdin.close(bench.stdin.into)
    assert front.input_ended.wait(PATIENCE)
    assert radio.sent == [b"one", b"y" * 2048, b"\xfflast"]

    front.deliver(0, packet(b"hi \x1b[2J\xff\n8: forged"))
    bench.stdout.expect("7: hi \\x1b[2J\\xff\\n8: forged\n")
    bench.stop()
    assert bench.stderr.text() == "line 3 not sent: it is longer than the 2048 bytes that a packet holds\n"


@pytest.mark.parametrize("source", ["stdin", "kiss"])
def test_a_full_queue_pushes_back_and_loses_nothing(bench, source):
    radio = Radio(room=3000)
    bench.start(radio)
    payloads = [b"%1000d" % number for number in range(150)]
    with ThreadPoolExecutor(1) as pool:
        if source == "stdin":
            writing = pool.submit(os.write, bench.stdin.into, b"\n".join([*payloads, b""]))
        else:
            writing = pool.submit(bench.connect().sendall, b"".join(map(encode_frame, payloads)))
        # Long enough to have read it all, were it reading.
        wait_for(lambda: radio.refused > 40)
        held_back = not writing.done()
        radio.room = 10**9
    assert held_back
    wait_for(lambda: radio.sent == payloads)


def test_a_file_poured_into_kiss_leaves_room_for_chat(bench):
    link = (node := Node(1)).link
    front = bench.start(station(node))
    pouring, frames = bench.connect(), encode_frame(b"L" * 2000) * 1000
    pouring.setblocking(False)

    def is_full():
        nonlocal frames
        with contextlib.suppress(BlockingIOError):
            frames = frames[pouring.send(frames) :]
        return link.backlog + link.medium.cost(2000) > link.medium.queue_limit

    wait_for(is_full)
    os.write(bench.stdin.into, b"S" * 2000 + b"\n")
    bench.stdin.close(bench.stdin.into)
    assert front.input_ended.wait(PATIENCE)
    assert b"S" * 2000 in [link.pull(0).data for _ in range(2)]


def test_a_client_that_has_finished_writing_still_receives(bench):
    front = bench.start(radio := Radio())
    client = bench.connect()
    client.sendall(encode_frame(b"question"))
    client.shutdown(socket.SHUT_WR)
    assert client.recv(1) == NOTHING and radio.sent == [b"question"]
    front.deliver(0, packet(b"answer"))
    assert receive(client, 1) == [b"answer"]


def test_a_client_that_asks_for_flow_control_is_told_when_its_frames_have_nearly_left(bench):
    front = bench.start(radio := Radio())
    client, radio.wait = bench.connect(), 9
    client.sendall(READY + encode_frame(b"first"))
    wait_for(lambda: radio.sent)
    front.deliver(0, packet(b"meanwhile"))
    assert client.recv(99) == encode_frame(b"meanwhile")
    radio.wait = 0
    assert client.recv(99) == READY


@pytest.mark.parametrize(("delivered", "missed", "whom"), [((2,), (3, 4), "3, 4"), ((), (), "anyone")])
def test_a_line_that_did_not_arrive_is_shown(bench, delivered, missed, whom):
    front = bench.start(Radio(), kiss_port=None)
    front.report(0, Receipt(1, (2, 3), (), b"fine"))
    front.report(0, Receipt(2, delivered, missed, b"lost\x1b"))
    bench.stop()
    assert bench.stderr.text() == f"not delivered to {whom}: lost\\x1b\n"


def test_stopping_says_what_was_not_sent(bench):
    front = bench.start(station(Node(1)))
    os.write(bench.stdin.into, b"a\nb\n")
    bench.stdin.close(bench.stdin.into)
    assert front.input_ended.wait(PATIENCE)
    bench.stop()
    assert "packets still waiting to be sent: 2" in bench.stderr.text()


def test_a_listener_refuses_to_send_and_still_serves(bench):
    front = bench.start(station(Node(None)))
    assert front.input_ended.is_set()
    client = bench.connect()
    client.sendall(encode_frame(b"no"))
    bench.stderr.expect("only listens")
    front.deliver(0, packet(b"heard"))
    assert receive(client, 1) == [b"heard"]


@pytest.mark.parametrize("unstuck", [True, False])
def test_a_stuck_stdout_stalls_nothing_and_every_lost_line_is_counted(bench, monkeypatch, unstuck):
    monkeypatch.setattr(outlet, "MAX_LINES", 50)
    front = bench.start(Radio())
    for _ in range(10):
        for _ in range(50):
            front.deliver(0, packet(b"x" * 2000))
        client = bench.connect()
    front.deliver(0, packet(b"through"))
    heard = b""
    while (
        encode_frame(b"through") not in heard
    ):  # It may also get some that were on their way as it connected.
        heard += client.recv(65536)
    bench.stderr.expect("stdout is not keeping up")

    def dropped():
        return sum(
            int(line.split()[-1]) for line in bench.stderr.text().splitlines() if "lines dropped" in line
        )

    if unstuck:
        wait_for(lambda: bench.stdout.text().count("\n") + dropped() >= 501)
        bench.stop()
        printed = bench.stdout.text().count("\n")
    else:
        bench.stop()
        printed = os.read(bench.stdout.out, 1 << 20).count(b"\n")
    assert printed + dropped() == 501


def test_a_stuck_stderr_owns_up_when_it_moves(bench, monkeypatch):
    monkeypatch.setattr(outlet, "MAX_LINES", 50)
    front = bench.start(Radio())
    for _ in range(500):
        front.notice("n" * 2000)
    front.deliver(0, packet(b"still here"))
    bench.stdout.expect("7: still here\n")
    bench.stderr.expect("stderr did not keep up; lines dropped")


def test_a_closed_stdout_is_reported_once_and_kiss_goes_on(bench):
    front = bench.start(Radio())
    client = bench.connect()
    bench.stdout.close(bench.stdout.out)
    front.deliver(0, packet(b"a"))
    assert front.output_closed.wait(PATIENCE)
    front.deliver(0, packet(b"b"))
    assert receive(client, 2) == [b"a", b"b"]
    bench.stop()
    assert bench.stderr.text().count("cannot write to stdout (Broken pipe)") == 1


def test_warnings_and_notices_are_printed_once(bench, caplog):
    radios = Radio(1), Radio(2)
    front = bench.start(*radios, kiss_port=None)
    radios[1].warnings = ("no echo",)
    logging.getLogger("rodd").warning("no echo")
    logging.getLogger("rodd.radio").warning("only %s", "logged")
    front.notice("a \x1b[2J notice")
    polls = radios[1].polls
    wait_for(lambda: radios[1].polls > polls + 2)
    bench.stop()
    assert sorted(bench.stderr.text().splitlines()) == [
        r"a \x1b[2J notice",
        "radio 2: warning: no echo",
        "warning: only logged",
    ]
    assert not caplog.records
    logging.getLogger("rodd").warning("afterwards")
    assert caplog.messages == ["afterwards"]


def test_each_radio_has_its_own_port_and_several_clients(bench):
    radios = Radio(1), Radio(2)
    front = bench.start(*radios)
    first, second, other = bench.connect(0), bench.connect(0), bench.connect(1)
    halves = encode_frame(b"from first")
    first.sendall(halves[:5])
    second.sendall(encode_frame(b"from second"))
    other.sendall(encode_frame(b"from other"))
    wait_for(lambda: radios[0].sent and radios[1].sent)
    first.sendall(halves[5:])
    wait_for(lambda: radios[0].sent == [b"from second", b"from first"])
    assert radios[1].sent == [b"from other"]

    front.deliver(0, packet(bytes(range(256))))
    front.deliver(1, packet(b"for 2"))
    assert receive(first, 1) == receive(second, 1) == [bytes(range(256))]
    assert receive(other, 1) == [b"for 2"]
    bench.stdout.expect("7 -> 2: for 2\n")


def test_bad_frames_are_named_once_and_the_connection_goes_on(bench):
    radio = Radio()
    bench.start(radio)
    client = bench.connect()
    bad = [
        b"\xc0\x00\xc0",
        b"\xc0\x00a\xdbz\xc0",
        encode_frame(b"x" * 2049),
        b"\xc0\x20a\xc0",
        b"\xc0\x01\x32\xc0",
    ]
    client.sendall(b"".join(bad * 3) + b"\xc0\x00" + b"endless" * 10_000 + encode_frame(b"good") + b"\x00cut")
    client.close()
    bench.stderr.expect("disconnected; frames not sent: 14")
    assert radio.sent == [b"good"]
    for reason in (
        "no payload",
        "broken escape",
        "more than 2048 bytes",
        "other than 0",
        "unfinished",
        "fixed_mtu",
    ):
        assert bench.stderr.text().count(reason) == 1


def test_a_stalled_client_loses_whole_frames_and_only_its_own(bench, monkeypatch):
    monkeypatch.setattr(kiss_server, "MAX_BACKLOG", 20)
    front = bench.start(Radio())
    stalled, reading = bench.connect(), bench.connect()
    payloads = [b"%2000d" % number for number in range(100)]
    for payload in payloads:
        front.deliver(0, packet(payload))
        assert receive(reading, 1) == [payload]
        bench.stdout.text()
    bench.stderr.expect(f"{stalled.getsockname()[1]} is not reading")

    with ThreadPoolExecutor(1) as pool, stalled.makefile("rb") as stream:
        everything = pool.submit(stream.read)
        bench.stderr.expect("packets dropped: ")
        bench.stop()
    kept = KissDeframer().feed(everything.result())
    assert kept == payloads[: len(kept)]
    assert f"packets dropped: {100 - len(kept)}\n" in bench.stderr.text()


def test_what_a_client_sent_before_it_vanished_still_goes_out(bench):
    radio = Radio(room=0)
    front = bench.start(radio)
    leaving, staying = bench.connect(), bench.connect()
    payloads = [b"%500d" % number for number in range(12)]
    leaving.sendall(b"".join(map(encode_frame, payloads)))
    wait_for(lambda: radio.refused > 2)
    vanish(leaving)
    front.deliver(0, packet(b"on"))
    assert receive(staying, 1) == [b"on"]
    radio.room = 10**9
    bench.stderr.expect("disconnected")
    assert radio.sent == payloads


def test_clients_past_the_limit_are_refused_until_one_leaves(bench, monkeypatch):
    monkeypatch.setattr(kiss_server, "MAX_CLIENTS", 2)
    front = bench.start(Radio())
    first, _, third = (bench.connect() for _ in range(3))
    assert third.recv(1) == b""
    assert "refused: 2 are connected already" in bench.stderr.text()
    vanish(first)
    bench.stderr.expect("disconnected")
    fourth = bench.connect()
    front.deliver(0, packet(b"welcome"))
    assert receive(fourth, 1) == [b"welcome"]


def test_a_port_in_use_is_named_and_nothing_is_left_running(bench):
    threads = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=rf"127\.0\.0\.1:{port}: Address already in use"):
            bench.start(Radio(), kiss_port=port)
    assert set(threading.enumerate()) <= threads


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    with contextlib.closing(Pipe(os.openpty())) as pty:
        yield pty


def test_a_packet_is_printed_above_the_table_and_the_half_typed_line(terminal, bench):
    radio, modes = Radio(), termios.tcgetattr(terminal.into)
    front = bench.start(radio, streams=(terminal.into,) * 3)
    terminal.expect("locked")
    os.write(terminal.out, b"hal\x1b[Dx\x7ff")
    terminal.expect("> half")
    front.deliver(0, packet(b"[red]\x1b[2J"))
    # Up over the table's two rows, erase, the packet, and then the table and the line again.
    erased = "\r\x1b[A\x1b[A\x1b[J7: [red]\\x1b[2J\r\n"
    wait_for(lambda: terminal.text().partition(erased)[2].endswith("\n> half"))
    assert "locked" in terminal.text().partition(erased)[2]
    os.write(terminal.out, b" done\r\x04")
    assert front.input_ended.wait(PATIENCE)
    bench.stop()
    assert radio.sent == [b"half done"]
    assert termios.tcgetattr(terminal.into) == modes


def test_a_frozen_terminal_stalls_nothing_and_gets_its_modes_back(terminal, bench, monkeypatch):
    monkeypatch.setattr(outlet, "_PATIENCE_SECONDS", 0.1)
    threads = set(threading.enumerate())
    radio, modes = Radio(), termios.tcgetattr(terminal.into)
    front = bench.start(radio, streams=(terminal.into,) * 3)
    terminal.expect("locked")
    termios.tcflow(terminal.into, termios.TCOOFF)
    for _ in range(2 * outlet.MAX_LINES):
        front.deliver(0, packet(b"x"))
    with socket.create_connection(("127.0.0.1", front.kiss_ports[0])) as client:
        client.sendall(encode_frame(b"still sending"))
        wait_for(lambda: radio.sent)
    bench.stop()
    assert termios.tcgetattr(terminal.into) == modes
    termios.tcflow(terminal.into, termios.TCOON)
    wait_for(lambda: terminal.text() and set(threading.enumerate()) <= threads)
