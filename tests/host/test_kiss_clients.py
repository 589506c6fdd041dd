"""KISS clients on `rodd loopback`: Dire Wolf's kissutil, and one that misbehaves."""

import contextlib
import re
import shutil
import socket
import struct

from emulation import RODD, TIMEOUT, Command
from rodd.host.kiss import KissDeframer, encode_frame


def test_kissutil_at_each_end_gets_the_others_frame_after_every_kind_of_abuse():
    assert shutil.which("kissutil"), "this test needs kissutil: apt install direwolf"
    with contextlib.ExitStack() as stack:
        loopback = stack.enter_context(
            Command(*RODD, "loopback", "--nodes", "2", "--snr", "25", "--kiss-port", "0")
        )
        ports = [int(loopback.expect(rf"radio {n}: KISS on 127\.0\.0\.1:(\d+)")[1]) for n in (1, 2)]

        def connect(port):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", port), TIMEOUT))
            loopback.expect(f":{client.getsockname()[1]} connected")
            return client

        ends = []
        for port in ports:
            # On a pipe, kissutil would keep what it prints until it exits.
            ends.append(
                stack.enter_context(Command("stdbuf", "-oL", "kissutil", "-h", "127.0.0.1", "-p", port))
            )
            loopback.expect("KISS client .* connected")

        rude, far, _never_reads = connect(ports[0]), connect(ports[1]), connect(ports[1])
        nasty = b"\x1b[2J\xff\xc0\xdb\r\n"
        rude.sendall(b"noise\xc0\x00\xc0\x00a\xdbz" + encode_frame(b"x" * 2049) + b"\x00" + b"endless" * 9999)
        rude.sendall(encode_frame(nasty) + b"\x00cut")
        loopback.expect(re.escape(r"1 -> 2: \x1b[2J\xff\xc0\xdb\r\n") + "$")
        with far.makefile("rb") as stream:
            assert KissDeframer().feed(stream.read(len(encode_frame(nasty)))) == [nasty]
        rude.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        rude.close()
        loopback.expect("disconnected; frames not sent: 6")

        frames = ["N0CALL-1>APRS,WIDE1-1:from the first", "N0CALL-2>APRS:from the second"]
        for end, frame in zip(ends, frames, strict=True):
            end.type("d 30\np 63\ns 10\nt 5\nf 1\nh TNC:")
            end.type(frame)
        ends[0].expect(re.escape(f"[0] {frames[1]}"))
        ends[1].expect(re.escape(f"[0] {frames[0]}"))

        assert loopback.stop() == 0
        assert len(re.findall(r"^\d -> \d: ", loopback.output, re.MULTILINE)) == 3
        assert "Traceback" not in loopback.output


def test_kissutil_on_a_serial_port_at_each_end_and_again_after_one_is_restarted(tmp_path):
    def kissutil(port):
        # It cuts a port's name at 29 characters.
        client = stack.enter_context(Command("stdbuf", "-oL", "kissutil", "-p", f"./{port}", cwd=tmp_path))
        loopback.expect(f"KISS client on .*{port} connected")
        return client

    with contextlib.ExitStack() as stack:
        options = ("--nodes", "2", "--snr", "25", "--ideal", "--kiss-pty", tmp_path / "tnc")
        loopback = stack.enter_context(Command(*RODD, "loopback", *options))
        loopback.expect("radio 2: KISS on .*tnc-2")
        one, two = kissutil("tnc"), kissutil("tnc-2")
        one.type("N0CALL-1>APRS:there")
        two.expect(re.escape("[0] N0CALL-1>APRS:there"))
        two.stop()
        loopback.expect("tnc-2 disconnected")
        kissutil("tnc-2").type("N0CALL-2>APRS:and back")
        one.expect(re.escape("[0] N0CALL-2>APRS:and back"))
        assert loopback.stop() == 0
    assert not list(tmp_path.iterdir())
