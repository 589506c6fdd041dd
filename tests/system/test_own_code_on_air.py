"""A user's own codebook and decoder in the nodes, Companion and the commands that use the air."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from emulation import RODD, TIMEOUT
from own_code import Marked, OffByOne, Scattered
from rodd import FrameNode, InputError, Node
from rodd.sim.network import Network
from rodd.sim.scenario import Radio, Scenario, full_mesh
from rodd_cli import decode, node

SUPPORT = Path(__file__).parents[1] / "support"
PAIR = ("loopback", "--nodes", 2, "--snr", 25, "--ideal", "--duration", 2.5)


def run(*command, **settings):
    return subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
        **settings,
    )


def test_nodes_send_and_decode_with_them_and_keep_one_decoder():
    made, sent = [], []

    def counted(books):
        made.append(books)
        return Marked(books)

    nodes = [
        FrameNode(1, codebook=Scattered),
        FrameNode(2, codebook=Scattered, algorithm=counted),
        FrameNode(3),
    ]
    radios = tuple(Radio(one.address, start=0.0, latency=0.05) for one in nodes)
    network = Network(Scenario(radios, full_mesh([1, 2, 3], 25.0)), 3, nodes)
    assert network.run(5, network.settled)
    nodes[0].on_sent(sent.append)
    nodes[0].send(range(100, 140))
    nodes[1].send([7, 8, 9])
    network.run(network.time + 0.6)

    heard = [[one for _, one in network.messages(index)] for index in range(3)]
    assert [one.message for one in heard[0]] == [7, 8, 9] and not heard[2]
    # Judging each frame alone, it also takes a few silent ones for messages.
    assert {one.message for one in heard[1]} >= set(range(100, 140))
    assert {one.gain for one in heard[1]} == {42}
    word = Scattered(1, "bench").codeword(120).astype(np.int8).tobytes()
    assert any(word in superframe.symbols.tobytes() for superframe in sent)
    assert 0 < len(made) <= 3  # One for each set of neighbours.


@pytest.mark.parametrize("settings", [{"profile": "wide"}, {"access": "aloha"}])
@pytest.mark.parametrize("own", [{"codebook": Scattered}, {"algorithm": Marked}])
def test_where_they_would_be_ignored_they_are_refused(settings, own):
    with pytest.raises(InputError, match="has its own code and decoder"):
        Node(1, **settings, **own)


def test_a_loopback_and_its_recording_need_the_same_codebook(tmp_path):
    own = ["--codebook", f"{SUPPORT}/own_code.py:Scattered"]
    result = run(
        *RODD,
        *PAIR,
        *own,
        "--algorithm",
        "own_code:Marked",
        "--json",
        "--record",
        tmp_path / "air",
        cwd=SUPPORT,
    )
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["delivered"] > 10
    assert "own_code" not in (tmp_path / "air.sigmf-meta").read_text()

    def decoded(*options):
        return CliRunner().invoke(decode.command, [str(tmp_path / "air.sigmf-meta"), *options]).output

    assert decoded(*own).count("radio 00002") > 5
    assert "radio 00002" not in (plain := decoded()) and "--codebook" in plain
    assert "0 from 2" in decoded(*own, "--algorithm", "own_code:OffByOne", "--json")


def test_a_decoder_that_fails_in_mid_stream_ends_the_loopback_with_its_line(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import rodd\nclass Mine(rodd.Decoder):\n    def decode(self, *frame):\n"
        "        assert self.books[0].address == 1\n        return super().decode(*frame)\n"
    )
    result = run(*RODD, *PAIR, "--algorithm", "mine.py:Mine", cwd=tmp_path)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert "Error: Mine.decode failed at mine.py line 4: AssertionError" in result.stderr


def test_rodd_node_gives_them_to_its_node(monkeypatch):
    class Made(Exception):
        pass

    def no_radio(connection):
        raise Made(connection.node.settings)

    monkeypatch.setattr(node.Connection, "start", no_radio)
    options = (
        "--uri ip:127.0.0.1 --freq 915M --address 1 --codebook own_code:Scattered --decoder own_code:OffByOne"
    )
    (settings,) = CliRunner().invoke(node.command, options.split(), input="").exception.args
    assert (settings.codebook.__wrapped__, settings.algorithm.__wrapped__) == (Scattered, OffByOne)


@pytest.mark.slow
def test_companion_takes_them_from_a_python_module_block(tmp_path):
    graph = yaml.safe_load((SUPPORT.parent / "data" / "blocks_v1.grc").read_text())
    states = graph["blocks"][0]["states"]
    for block in graph["blocks"]:
        if block["id"] in ("rodd_frame_source", "rodd_bp_decoder"):
            block["parameters"]["codebook"] = "mine.Scattered"
        if block["name"] == "decoder_2":
            block["parameters"].update(algorithm="own", decoder="mine.OffByOne")
    source = {"source_code": (SUPPORT / "own_code.py").read_text()}
    graph["blocks"].append({"name": "mine", "id": "epy_module", "parameters": source, "states": states})
    (tmp_path / "own.grc").write_text(yaml.safe_dump(graph, sort_keys=False))
    home = {**os.environ, "HOME": str(tmp_path)}
    compiled = run(*RODD, "grc", tmp_path / "own.grc", "--compile", tmp_path, env=home)
    assert compiled.returncode == 0, compiled.stdout + compiled.stderr
    result = run(sys.executable, tmp_path / "blocks_v1.py", env=home)
    ours, _, own = result.stdout.splitlines()[-1].partition("; ")  # GNU Radio may log to stdout.
    # Judging each frame alone, it also takes about one idle frame in a thousand for a message.
    assert ours == "radio 1 heard {(2, 513)}" and "(1, 6)" in own and "(1, 7)" not in own, result.stderr
