"""`rodd decode` on a recording of bare messages: printing them, and exporting the frames with the truth."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import rodd
from rodd.capture.recording import Recorder
from rodd.capture.tables import TableReader, TableWriter
from rodd.capture.truth import Truth
from rodd.sim.network import Network
from rodd.sim.scenario import Radio, Scenario, full_mesh
from rodd.sim.truth import TruthWriter
from rodd_cli.decode import command

ROOT = Path(__file__).parents[2]


def message_of(address, frame):
    return -1 if frame % 50 == address else (address * 301 + frame) % 1024


def decode(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def record(name, **options):
    return Recorder(name, sample_rate=1e6, carrier=915e6, profile="bench", address=1, wait=True, **options)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    name = tmp_path_factory.mktemp("export") / "run"
    radios = tuple(Radio(address, start=0.0, latency=0.02) for address in (1, 2, 3))
    scenario = Scenario(radios, full_mesh([1, 2, 3], 30.0), doppler=30, rice_factor=0)
    nodes = [rodd.FrameNode(address, decode=False) for address in (1, 2, 3)]
    for node in nodes:
        node.on_frame(lambda frame, node=node: message_of(node.address, frame))
    network = Network(scenario, 0, nodes)
    assert network.run(6, network.settled)
    with record(name) as recorder, TruthWriter(name, network.channel, nodes, 0):
        network.channel.on_step.append(lambda received: recorder.write(received[0]))
        network.run(network.time + 1.2)
    return name


@pytest.fixture(scope="module")
def export(recording):
    output = decode(recording, "--export", folder := recording.with_name("frames"))
    assert "true gains" in output and "which --frames prints" in output and "swapped" not in output
    return folder


def test_bare_messages_are_printed_unasked_but_never_in_place_of_json_packets(recording):
    output = decode(recording)
    heard = [tuple(map(int, line)) for line in re.findall(r"s  (\d+): (\d+) in frame (\d+)", output)]
    right = [message == message_of(source, frame) for source, message, frame in heard]
    assert len(heard) > 500 and np.mean(right) > 0.99
    assert f"{len(heard)} bare messages" in output and "{" not in decode(recording, "--json")
    objects = [
        json.loads(line) for line in decode(recording, "--json", "--frames").splitlines() if "{" in line
    ]
    assert [(one["source"], one["message"], one["frame"]) for one in objects] == heard


def test_an_export_has_the_slots_and_a_truth_that_matches_what_was_decoded(export):
    frames, links = (np.load(export / name, mmap_mode="r") for name in ("frames.npy", "links.npy"))
    assert np.array_equal(frames["frame"][links["row"]], links["frame"]) and np.all(
        np.diff(links["time"]) >= 0
    )
    known = links[links["true_message"] != -2]
    assert len(known) > 0.8 * len(links) > 500 and np.any(known["true_message"] == -1)
    assert known["true_message"].tolist() == list(map(message_of, known["address"], known["frame"]))
    own = rodd.Codebook(1, "bench").matrix()
    sending = [frame for frame in frames if message_of(1, frame["frame"]) >= 0]
    assert np.mean([one["erased"][own[message_of(1, one["frame"])] != 0].all() for one in sending]) > 0.9

    sure = known[known["confidence"] > 0.99]
    assert np.all(sure["confidence"][sure["message"] != sure["true_message"]] < 0.9999)
    assert np.mean(sure["message"] == sure["true_message"]) > 0.99
    levels = 20 * np.log10(abs(sure["true_gain"]))
    assert np.ptp(levels) > 15 and np.median(abs(20 * np.log10(abs(sure["gain"])) - levels)) < 0.7


def test_a_predictor_fitted_to_an_export_beats_holding_the_last_gain(export):
    output = subprocess.check_output(
        [sys.executable, ROOT / "examples/channel_predictor.py", export], text=True
    )
    held, predicted = map(float, re.findall(r"of (\S+) dB", output))
    assert predicted < held - 3


def test_an_export_is_not_replaced_unasked_and_a_damaged_truth_is_named(recording, export, tmp_path):
    with pytest.raises(rodd.InputError, match="--overwrite"):
        decode(recording, "--export", export)
    shutil.copytree(recording.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "run.truth/gains.npy").write_bytes(b"\x93NUMPY")
    with pytest.raises(rodd.InputError, match=r"gains\.npy"):
        decode(tmp_path / "run", "--export", tmp_path / "new")


def test_a_new_recording_does_not_inherit_the_truth_of_the_one_that_it_replaces(recording, tmp_path):
    shutil.copytree(recording.parent, tmp_path, dirs_exist_ok=True)
    with record(tmp_path / "run", overwrite=True) as recorder:
        recorder.write(np.fromfile(recording.with_suffix(".sigmf-data"), np.complex64, 600_000))
    assert "true gains" not in decode(tmp_path / "run", "--export", tmp_path / "new")
    assert np.all(np.load(tmp_path / "new/links.npy")["true_message"] == -2)


def test_a_table_is_whole_after_every_append_and_is_read_by_sample(tmp_path):
    table = TableWriter(path := tmp_path / "table.npy", [("sample", "<i8")])
    for first in (0, 5):
        table.append(5, sample=10 * np.arange(first, first + 5))
        assert len(np.load(path)) == first + 5
    table.close()
    assert TableReader(path, []).between(25, 60)["sample"].tolist() == [30, 40, 50, 60]


def test_a_truth_of_version_1_opens():
    truth = Truth(ROOT / "tests/data/truth-v1")
    assert np.allclose(truth.gains([2], np.array([0.0004])), 0.01 + 0.02j)
    assert truth.messages([2, 9], np.arange(48, 51), 0.1).tolist() == [[5, -1, 600], [-1, -1, -1]]
