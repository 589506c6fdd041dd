"""Recording the wide profile, and finding it in other programs' captures."""

import json

import numpy as np
import pytest
import soxr
from click.testing import CliRunner

import rodd
from rodd.capture.recording import Recorder
from rodd.sim.channel import Channel
from rodd.sim.scenario import Link, Radio, Scenario
from rodd_cli.decode import command


@pytest.fixture(scope="module")
def air():
    """What radio 1 received, and the packets that it got live."""
    radios = tuple(Radio(address, start=0, latency=0.005, echo_db=65) for address in (1, 2))
    channel = Channel(Scenario(radios, (Link((1, 2), 25),), profile="wide"))
    nodes, samples, packets = [rodd.Node(n, profile="wide") for n in (1, 2)], [], []
    for number in range(40):
        for node in nodes:
            node.send(f"packet {number:02} from {node.address} ".encode() * 10)
    while len(packets) < 40 and channel.time < 4:
        for index, node in enumerate(nodes):
            channel.push(index, node.transmit(channel.wanted(index)))
        heard = channel.step()
        samples.append(heard[0])
        packets += nodes[0].receive(heard[0])
        nodes[1].receive(heard[1])
    assert len(packets) == 40
    return np.concatenate([*samples, np.zeros(10_000, np.complex64)]), [one.payload for one in packets]


def decoded(*arguments):
    result = CliRunner().invoke(command, [*map(str, arguments), "--json"], catch_exceptions=False)
    rows = [json.loads(line) for line in result.stdout.splitlines() if line.startswith("{")]
    return [bytes.fromhex(row["hex"]) for row in rows]


def record(path, samples):
    with Recorder(path, sample_rate=1e6, carrier=915e6, profile="wide", address=1, wait=True) as recorder:
        recorder.write(samples)
    return path.with_suffix(".sigmf-meta")


def test_a_nodes_recording_gives_what_it_got_live(air, tmp_path):
    samples, payloads = air
    assert decoded(record(tmp_path / "run", samples)) == payloads


@pytest.mark.parametrize("swapped", [False, True])
def test_a_bare_capture_off_centre_is_found_either_way_round(air, tmp_path, swapped):
    samples, payloads = air
    faster = soxr.resample(samples.view(np.float32).reshape(-1, 2), 1, 2) @ [1, 1j]
    faster *= np.exp(2j * np.pi * 0.15 * np.arange(len(faster)))
    (faster.conj() if swapped else faster).astype(np.complex64).tofile(tmp_path / "run.cfile")
    assert set(decoded(tmp_path / "run.cfile", "--rate", "2M")) >= set(payloads)


def test_a_recording_of_a_later_format_is_refused_by_name(air, tmp_path):
    meta = record(tmp_path / "run", air[0][:1000])
    fields = json.loads(meta.read_text())
    assert fields["global"]["rodd:profile"] == {"air_version": 3}
    fields["global"]["rodd:profile"]["air_version"] = 4
    meta.write_text(json.dumps(fields))
    with pytest.raises(rodd.InputError, match="version of the air format"):
        decoded(meta)
