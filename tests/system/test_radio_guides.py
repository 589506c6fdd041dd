"""The guides to radios, with their own commands, on emulated Plutos and free ports."""

import contextlib
import json
import re
import shlex
import socket
import sys

import pytest

from console_helpers import UdpProgram
from emulation import RODD, Command, Emulation
from manual import ROOT, blocks
from rodd.key_file import write_key
from rodd_cli import node


def commands(page):
    return [line for block in blocks(page, "sh") for line in block.splitlines()]


def start(line, changes, *more):
    line = re.sub("|".join(map(re.escape, changes)), lambda found: str(changes[found[0]]), line)
    program, *arguments = shlex.split(line)
    return Command(
        *(RODD if program.endswith(("run", "rodd")) else [sys.executable]), *arguments, *more, cwd=ROOT
    )


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def json_line(command, pattern):
    return json.loads(command.expect(rf"^{{.*{pattern}.*")[0])


@pytest.mark.parametrize("page", ["first-contact.md", "udp.md", "mavlink.md", "emulator.md"])
def test_rodd_node_takes_each_command(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_key("fleet.key")
    lines = [shlex.split(line)[2:] for line in commands(page) if line.startswith("./run node")]
    assert {node.command.make_context("node", line).params["address"] for line in lines} >= {1, 2}


def test_udp_with_json_receipts_and_the_call_sign_at_both_ends_of_the_run():
    _, first, second, listen, send = commands("udp.md")
    with contextlib.ExitStack() as stack:
        uris = stack.enter_context(Emulation()).uris
        ports = {"5000": (inward := free_port()), "6000": (outward := free_port())}
        ports |= {"ip:127.0.0.1:30431": uris[0], "ip:127.0.0.1:30432": uris[1]}
        one = stack.enter_context(start(first, ports, "--call-sign", "N0CALL", "--lifetime", 20))
        two = stack.enter_context(start(second, ports, "--confirm"))
        one.expect("^locked")
        two.expect("^locked")
        listener = stack.enter_context(start(listen, ports))
        while "b'21.5 C'" not in listener.lines:  # It may not have bound its port yet.
            if listener.lines:  # It got the call sign.
                listener = stack.enter_context(start(listen, ports))
            assert stack.enter_context(start(send, ports)).wait() == 0
            packet = json_line(two, "21.5 C")
            status = json_line(two, '"type": "status"')
        assert packet.keys() == json.loads(blocks("udp.md", "json")[0]).keys() and listener.wait() == 0

        sender, reader = stack.enter_context(UdpProgram()), stack.enter_context(UdpProgram(outward))
        sender.sendto(b"\xff", ("127.0.0.1", inward))
        while (received := reader.recvfrom(99))[0] != b"\xff":
            pass
        reader.sendto(b"an answer", received[1])
        assert sender.recv(99) == b"an answer"
        receipt = json_line(two, '"type": "receipt"')
        status = json_line(two, '"type": "status"')

        reader.unread()
        assert one.stop() == 0
        assert reader.recv(99) == b"DE N0CALL" and two.stop() == 0
    assert not re.search("not delivered|not sent|could not", one.output)
    assert (receipt["text"], receipt["delivered"], receipt["expired"]) == ("an answer", [1], False)
    (neighbor,) = status["neighbors"]
    assert neighbor["hears_us"] and status["time"] - 1 < neighbor["last_heard"] <= status["time"]

    # Whatever a program could read from the first version is still there.
    lines = {line["type"]: line for line in (packet, receipt, status)}
    for old in map(json.loads, (ROOT / "tests/data/json-lines-v1.jsonl").read_text().splitlines()):
        assert old.keys() <= lines[old["type"]].keys() and lines[old["type"]]["version"] == old["version"]
        assert all(one.keys() <= neighbor.keys() for one in old.get("neighbors", ()))


def test_the_service_waits_for_its_radio(tmp_path):
    write_key(tmp_path / "key")
    (line,) = re.findall(r"^ExecStart=(.*)", (ROOT / "examples/rodd-node.service").read_text(), re.MULTILINE)
    port = free_port(socket.SOCK_STREAM)
    assert "--uri ip:192.168.2.1 " in line  # Only a radio of our own may be reached.
    with start(
        line,
        {"5000": 0, "%d": tmp_path, "ip:192.168.2.1": f"ip:127.0.0.1:{port}"},
        "--log",
        tmp_path / "log.csv",
    ) as service:
        service.expect("^waiting for the radio: no radio at")
        with Emulation("--radios", 1, port=port):
            service.expect("^node 1 on")
            assert service.stop() == 0
    assert (tmp_path / "log.csv").stat().st_mode & 0o077 == 0  # It has a key.


def test_the_pretend_drone_and_its_ground_station_understand_each_other():
    vehicle, _, ground = (line for line in commands("mavlink.md") if "examples/" in line)
    ports = dict.fromkeys(("14550", "14551"), free_port())
    with start(ground, ports) as station, start(vehicle, ports):
        station.expect("^100 parameters in")
        assert station.wait() == 0
