"""`rodd decode` on a simulated node's recording, and on the same air as other tools would store it."""

import functools
import json
import os
import pty
import select
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import sigmf

from capture_writers import FORMS, parts, saved, sigmf_pair, wav_bytes
from decode_command import rows, run
from rodd import InputError, Node, Profile
from rodd.capture.decoder import CaptureDecoder
from rodd.capture.reader import Capture
from rodd.capture.recording import Recorder
from rodd.capture.search import search
from rodd.capture.tuner import Tuning
from rodd.profile import named_profiles
from rodd.sim.network import Network
from rodd.sim.scenario import Link, Radio, Scenario

DATA = Path(__file__).parents[1] / "data"
RODD = (sys.executable, "-m", "rodd_cli")
HOSTILE = b"\x1b[2J\xff\r\n[red]"
CARRIER = 915e6


@functools.cache
def air(echo_db=None, profile="bench", seconds=1.5):
    """What radio 1 received, and the packets that it got live. Without an echo it only listens."""
    radios = [Radio(1, start=0.0, echo_db=echo_db or 0, ppm=10.0, latency=0.02)]
    radios += [Radio(address, start=0.0, ppm=ppm, latency=0.02) for address, ppm in ((2, -20.0), (3, -5.0))]
    links = (Link((1, 2), 32.0), Link((1, 3), 16.0), Link((2, 3), 25.0))
    nodes = [Node(address, profile=profile) for address in (1 if echo_db else None, 2, 3)]
    for node in nodes[not echo_db :]:
        for number in range(11):  # All are sent well before the end, so none lies on the cut.
            node.send(HOSTILE if number == 1 else f"{node.address} says {number}".encode())
    network = Network(Scenario(tuple(radios), links, profile=profile), 5, nodes, keep_frames=False)
    chunks, receive = [], nodes[0].receive
    nodes[0].receive = lambda samples: chunks.append(samples) or receive(samples)
    network.run(seconds)
    packets = [(packet.source, packet.payload) for _, packet in network.packets[0]]
    assert {source for source, _ in packets} == {2, 3}
    return np.concatenate(chunks), packets


def decoded(*arguments):
    return [(row["source"], bytes.fromhex(row["hex"])) for row in rows(*arguments)]


def record(path, samples, address=None):
    settings = {"sample_rate": 1e6, "carrier": CARRIER, "profile": "bench", "address": address}
    with Recorder(path, **settings, compact=True, wait=True) as recorder:
        recorder.write(samples)
    return recorder


def integers(samples, peak, part, zero=0.0):
    parts = samples.astype(np.complex64).view(np.float32)
    return np.rint(parts * (peak / np.abs(parts).max()) + zero).astype(part)


def retuned(samples, rate=1e6, by=0.0):
    """As received at this rate, by a radio tuned this much higher that has a DC offset of its own."""
    samples = scipy.signal.resample_poly(samples - samples.mean(), round(rate / 1e3), 1000)
    return (samples * np.exp(-2j * np.pi * by / rate * np.arange(len(samples))) + 0.02).astype(np.complex64)


def write_with_sigmf(base, values, datatype, rate=1e6, center=CARRIER):
    values.tofile(f"{base}.sigmf-data")
    fields = {"core:datatype": datatype, "core:sample_rate": rate}
    file = sigmf.SigMFFile(data_file=f"{base}.sigmf-data", global_info=fields)
    file.add_capture(0, {"core:frequency": center})
    file.tofile(f"{base}.sigmf-meta")
    return file


def edit_metadata(path, change):
    metadata = json.loads(path.read_text())
    change(metadata)
    path.write_text(json.dumps(metadata))


@pytest.mark.parametrize("echo_db", [30, 50, 70])
def test_a_nodes_recording_gives_what_it_got_live(tmp_path, echo_db):
    samples, live = air(echo_db)
    record(tmp_path / "run", samples, address=1)
    assert decoded(tmp_path / "run") == live
    assert {source for source, _ in decoded(tmp_path / "run", "--listen")} >= {1, 2}


def test_a_raw_file_from_a_node_can_be_told_whose_it_is(tmp_path):
    samples, live = air(70)
    samples.tofile(tmp_path / "x.cfile")
    assert decoded(tmp_path / "x.cfile", "--rate", "1M", "--address", "1") == live


@pytest.mark.parametrize("name", ["run", "run.sigmf-meta", "run.sigmf-data"])
def test_any_name_of_a_pair(tmp_path, name):
    samples, live = air()
    record(tmp_path / "run", samples)
    assert decoded(tmp_path / name) == live


GNU_RADIO_WRITERS = """
import sys
from gnuradio import blocks, gr
folder, top = sys.argv[1], gr.top_block()
source = blocks.file_source(8, folder + "/in", False)
shorts = blocks.complex_to_interleaved_short(False, 32767)
sinks = [
    blocks.file_sink(8, folder + "/bare.cfile"),
    blocks.sigmf_sink_minimal(8, folder + "/floats", 1e6, 915e6, "", "", "", True),
    blocks.sigmf_sink_minimal(2, folder + "/shorts", 1e6, 915e6, "", "", "", True),
]
top.connect(source, sinks[0])
top.connect(source, sinks[1])
top.connect(source, shorts, sinks[2])
top.run()
"""


def test_files_from_gnu_radio(tmp_path):
    samples, live = air()
    samples.tofile(tmp_path / "in")
    subprocess.run([sys.executable, "-c", GNU_RADIO_WRITERS, tmp_path], check=True, timeout=120)
    assert decoded(tmp_path / "floats") == live
    assert decoded(tmp_path / "shorts") == live
    assert decoded(tmp_path / "bare.cfile", "--rate", "1M") == live


@pytest.mark.parametrize(("datatype", "peak", "part"), [("ci8", 127, "i1"), ("ci16_le", 2047, "<i2")])
def test_an_archive_with_a_subfolder_as_from_maia_sdr(tmp_path, datatype, peak, part):
    samples, live = air()
    write_with_sigmf(tmp_path / "x", integers(samples, peak, part), datatype).archive(tmp_path / "maia.sigmf")
    with tarfile.open(tmp_path / "maia.sigmf") as archive:
        assert "maia/maia.sigmf-data" in archive.getnames()
    assert decoded(tmp_path / "maia.sigmf") == live


def test_24_bit_samples_and_old_metadata_as_from_sdrangel(tmp_path):
    samples, live = air()
    integers(samples, 2**19, "<i4").tofile(tmp_path / "x.sigmf-data")
    fields = {"core:datatype": "ci32_le", "core:sample_rate": 1000000, "core:version": "0.0.2"}
    metadata = {"global": fields, "captures": [{"core:frequency": CARRIER, "core:length": len(samples)}]}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(metadata))
    assert decoded(tmp_path / "x.sigmf-meta") == live


@pytest.mark.parametrize(("datatype", "rate"), [("cu8", 2.048e6), ("cu8_le", 2.4e6)])
def test_unsigned_bytes_at_other_rates_as_from_rtl_sdr(tmp_path, datatype, rate):
    samples, live = air()
    write_with_sigmf(tmp_path / "x", integers(retuned(samples, rate), 127, "u1", 127.5), datatype, rate)
    assert decoded(tmp_path / "x") == live
    (tmp_path / "x.sigmf-data").rename(tmp_path / "raw.cu8")
    assert decoded(tmp_path / "raw.cu8", "--rate", rate) == live


@pytest.mark.parametrize(("rate", "by"), [(1e6, 1e5), (1e6, -1e5), (2.4e6, 2e5), (2.4e6, 9e5), (5e5, 2e5)])
def test_tuned_off_centre(tmp_path, rate, by):
    samples, live = air()
    write_with_sigmf(tmp_path / "x", retuned(samples, rate, by), "cf32_le", rate, CARRIER + by)
    searched, told = rows(tmp_path / "x"), rows(tmp_path / "x", "--freq", "915M")
    for found in (searched, told):
        assert [(row["source"], bytes.fromhex(row["hex"])) for row in found] == live
    assert -28e3 < told[-1]["frequency_offset"] < -13e3  # between the two crystals
    assert searched[-1]["frequency_offset"] == pytest.approx(told[-1]["frequency_offset"] - by, abs=50)


def test_our_recording_retuned_and_resampled_by_another_tool(tmp_path):
    samples, live = air(50)
    recorder = record(tmp_path / "run", samples, address=1)
    retuned(samples, 2.048e6, 1e5).tofile(recorder.data_path)

    def change(metadata):
        metadata["global"] |= {"core:sample_rate": 2.048e6, "core:datatype": "cf32_le"}
        metadata["captures"][0]["core:frequency"] += 1e5

    edit_metadata(recorder.meta_path, change)
    assert decoded(recorder.meta_path) == live


def test_the_search_copes_with_a_bad_clock_other_signals_and_broken_samples(tmp_path):
    samples, live = air()
    samples = retuned(samples, 2.4e6, -3e5)
    times = np.arange(len(samples)) / 2.4e6
    noise = np.random.default_rng(0).standard_normal(2 * len(samples)).view(complex)
    wide = scipy.signal.lfilter(*scipy.signal.butter(8, 0.1), noise) * np.exp(-2j * np.pi * 6e5 * times)
    samples = (samples + 0.1 * wide + 0.1 * np.exp(2j * np.pi * 1e6 * times)).astype(np.complex64)
    samples[1000:1003] = np.nan, np.inf, 1e38
    samples.tofile(tmp_path / "x.cfile")
    assert decoded(tmp_path / "x.cfile", "--rate", 2.4e6 * (1 + 150e-6)) == live


def loud():
    """As a user would set the gain. Its length suits every writer."""
    samples = air()[0][:1_480_000]
    return samples * np.float32(0.7 / np.abs(samples).max())


@pytest.mark.parametrize(
    "form",
    ["wav PCM_U8", "wav PCM_24", "npy", "sdriq 24", "hackrf_transfer", "sigmf stamped", "sigmf headers"],
)
def test_other_programs_forms_need_no_options(tmp_path, form):
    assert decoded(FORMS[form](tmp_path, loud())) == air()[1]


def test_twelve_bits_from_iio_readdev_and_what_the_summary_says(tmp_path):
    result = run(saved(tmp_path / "x.dat", parts(loud(), 2048, "<i2")), "--rate", "1M")
    assert (
        "raw samples: ci16_le (guessed from the samples), 1 MS/s (as given), tuning unknown." in result.output
    )
    assert f"{len(air()[1])} packets" in result.output


@pytest.mark.parametrize(
    ("by", "image", "options"),
    [(0, 0, ()), (0, 0.1, ()), (1e5, 0, ()), (-1e5, 0, ("--profile", "bench", "--network-rate", "1M"))],
)
def test_swapped_i_and_q_with_a_stated_frequency(tmp_path, by, image, options):
    samples, live = air()
    samples = retuned(samples, by=by)
    samples += image * samples.conj()
    options += ("--rate", "1M", "--freq", CARRIER, "--center", CARRIER + by)
    for is_swapped, stored in enumerate([samples, 1j * samples.conj()]):
        output = run(saved(tmp_path / "x.cf32", stored), "--json", *options).output
        found = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
        assert [(row["source"], bytes.fromhex(row["hex"])) for row in found] == live
        assert -28e3 < found[-1]["frequency_offset"] < -13e3
        assert ("swapped" in output) == is_swapped


def test_a_signal_near_the_centre_is_not_called_swapped(tmp_path):
    # Its crystal error puts it where its mirror should be.
    path = saved(tmp_path / "x.cf32", retuned(air()[0], by=1.9e5))
    output = run(path, "--rate", "1M", "--freq", CARRIER, "--center", CARRIER + 1.9e5).output
    assert f"{len(air()[1])} packets" in output and "swapped" not in output


def test_a_pipe_gives_a_files_packets_and_times_after_a_long_wait(tmp_path):
    quiet = np.random.default_rng(0).normal(0, 0.003, 5_000_000).astype(np.float32).view(np.complex64)
    path = saved(tmp_path / "x", parts(np.concatenate([quiet, loud()]), 128, "u1", 127.5))
    from_file, from_pipe = rows(path, "--rate", "1M"), rows("-", "--rate", "1M", piped=path.read_bytes())
    assert [(row["source"], bytes.fromhex(row["hex"])) for row in from_pipe] == air()[1]
    assert [row["time"] for row in from_pipe] == pytest.approx([row["time"] for row in from_file], abs=2e-4)


def test_a_live_listener_prints_packets_as_they_come_and_ends_on_ctrl_c():
    samples, live = air()
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*RODD, "decode", "-", "--rate", "2.4M"], **pipes) as process:
        process.stdin.write(integers(retuned(samples, 2.4e6), 127, "u1", 127.5).tobytes())
        process.stdin.flush()
        shown = b""
        while shown.count(b"\n") < len(live):
            assert select.select([process.stdout], [], [], 100)[0], "no packet while the pipe is open"
            shown += (more := os.read(process.stdout.fileno(), 4096))
            assert more
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        said = process.stderr.read().decode()
    assert "cu8 (guessed from the samples)" in said and "Found a network" in said and "Traceback" not in said


@pytest.mark.parametrize("lie", ["floats in a WAV", "integers in a .cfile", "bytes in SigMF"])
def test_a_stated_type_that_the_samples_belie_is_an_error(tmp_path, lie):
    samples = loud()[500_000:600_000]
    path, truth = {
        "floats in a WAV": (saved(tmp_path / "x.wav", wav_bytes(samples[:0], size=0), samples), "cf32_le"),
        "integers in a .cfile": (saved(tmp_path / "y.cfile", parts(samples, 2048, "<i2")), "ci16_le"),
        "bytes in SigMF": (
            sigmf_pair(tmp_path, parts(samples, 128, "i1"), [], {"core:datatype": "cu8"}),
            "ci8",
        ),
    }[lie]
    with pytest.raises(InputError, match=f"the samples look like {truth}, not .* --format"):
        run(path, "--rate", "1M")


def test_a_wrong_type_is_refused_long_before_the_end(tmp_path):
    reached, path = [], saved(tmp_path / "x.cfile", np.tile(parts(loud(), 2048, "<i2"), 4))
    with Capture(path, 250e3) as capture, pytest.raises(InputError, match="look like ci16_le"):
        list(CaptureDecoder(capture, on_progress=lambda stage, seconds: reached.append(seconds)))
    assert max(reached) < 6 < capture.seconds


def test_a_place_that_is_slot_rates_off_is_corrected():
    found = search([air()[0]], 1e6, [Tuning(Profile.parse("bench"), 1e6, offset=1.4e5)], roam=False)
    assert -28e3 < found.offset < -13e3


def test_the_profile_and_the_networks_rate_are_found(tmp_path):
    samples, live = air(profile="dense", seconds=2.5)
    samples.tofile(tmp_path / "x.cfile")
    assert decoded(tmp_path / "x.cfile", "--rate", "2M") == live
    assert decoded(tmp_path / "x.cfile", "--rate", "2M", "--profile", "bench") == []


def test_each_side_of_a_gap_decodes(tmp_path):
    samples, live = air()
    with Recorder(tmp_path / "run", sample_rate=1e6, carrier=CARRIER, profile="bench") as recorder:
        recorder.write(samples)
        recorder.mark_gap()
        recorder.write(samples)
    times = [row["time"] for row in rows(tmp_path / "run")]
    assert times[len(live) :] == pytest.approx(np.add(times[: len(live)], len(samples) / 1e6), abs=1e-3)


KILLED_RECORDER = """
import sys, time
import numpy as np
from rodd.capture.recording import Recorder
samples = np.fromfile(sys.argv[1], np.complex64)
recorder = Recorder(sys.argv[2], sample_rate=1e6, carrier=915e6, profile="bench")
recorder.write(samples)
while recorder.seconds < len(samples) / 1e6:
    time.sleep(0.01)
print(flush=True)
sys.stdin.read()
"""


def test_a_killed_recording_decodes_up_to_the_cut(tmp_path):
    samples, _ = air()
    samples[:1_200_000].tofile(tmp_path / "in")
    arguments = [sys.executable, "-c", KILLED_RECORDER, tmp_path / "in", tmp_path / "cut"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
    assert process.returncode == -signal.SIGKILL
    with open(tmp_path / "cut.sigmf-data", "ab") as file:
        file.write(b"abc")  # A kill may fall in the middle of a sample.
    record(tmp_path / "whole", samples)
    before = [row for row in rows(tmp_path / "whole") if row["time"] < 1.2]
    assert before and rows(tmp_path / "cut") == before


def test_text_is_escaped_and_the_bar_stays_out_of_it(tmp_path):
    samples, live = air()
    record(tmp_path / "run", samples)
    screen, terminal = pty.openpty()
    arguments, environment = [*RODD, "decode", tmp_path / "run"], {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError):  # How a terminal says that its program has ended.
            while True:
                shown += os.read(screen, 4096)
        lines = process.stdout.read().decode().splitlines()
    os.close(screen)
    assert process.returncode == 0
    assert b"decoding" in shown and b"100%" in shown and f"{len(live)} packets in 1.5 s".encode() in shown
    assert len(lines) == len(live) and all(line.isprintable() for line in lines)
    assert any(line.endswith(r"s  2: \x1b[2J\xff\r\n[red]") for line in lines)


def test_noise_gives_no_packets_and_says_what_to_check(tmp_path):
    np.random.default_rng(0).standard_normal(1_000_000, np.float32).tofile(tmp_path / "x.cfile")
    assert "0 packets in 0.5 s: no radio was heard" in run(tmp_path / "x.cfile", "--rate", "1M").output


def test_version_1_stays_readable():
    assert decoded(DATA / "recording-v1.sigmf.xz") == [(2, b"version 1 from 2")]


def test_version_1_2_stays_readable():
    assert decoded(DATA / "recording-v1.2.sigmf.xz") == [(2, b"on crowd, from 2")]


@pytest.mark.parametrize("profile", named_profiles(), ids=str)
def test_a_recording_keeps_its_profile(profile, tmp_path):
    with Recorder(tmp_path / "x", sample_rate=1e6, carrier=CARRIER, profile=profile, address=1) as recorder:
        recorder.write(np.zeros(1000, np.complex64))
    assert f"profile {profile}." in run(tmp_path / "x").output


def test_a_crowd_decodes_from_its_own_recording_and_is_found_in_raw_samples(tmp_path):
    samples, packets = air(50, "crowd", 2.2)
    with Recorder(
        tmp_path / "x", sample_rate=1e6, carrier=CARRIER, profile="crowd", address=1, wait=True
    ) as file:
        file.write(samples)
    samples.tofile(raw := tmp_path / "x.cfile")
    assert decoded(tmp_path / "x") == decoded(raw, "--rate", "1M", "--address", 1) == packets


def test_version_1_1_stays_readable():
    assert decoded(DATA / "recording-v1.1.sigmf.xz") == 2 * [(2, b"version 1 from 2")]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"core:datatype": "rf32_le"}, "real-valued"),
        ({"core:datatype": "cf16"}, "unknown sample type 'cf16'"),
        ({"core:sample_rate": None}, "--rate"),
        ({"core:sample_rate": "fast"}, "core:sample_rate must be a number"),
        ({"core:sample_rate": 48000}, "needs a capture at 0.25 to 64 MS/s"),
        ({"core:num_channels": 2}, "single channel"),
        ({"core:dataset": "../elsewhere"}, "beside the metadata"),
        ({"core:extensions": [{"name": "rodd", "version": "2.0.0"}]}, "upgrade gr-rodd"),
        ({"rodd:profile": "bench"}, "rodd:profile must be"),
        ({"rodd:carrier": 433e6}, "does not hold the signal of a network at 433 MHz"),
    ],
)
def test_bad_metadata_is_named(tmp_path, fields, cause):
    recorder = record(tmp_path / "run", np.zeros(100))
    edit_metadata(recorder.meta_path, lambda metadata: metadata["global"].update(fields))
    with pytest.raises(InputError, match=cause):
        run(recorder.meta_path)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"x.cfile": bytes(80)}, "nothing says what its sample rate is; give it, as in --rate"),
        ({"x.sigmf-meta": b'{"global": {'}, "not valid JSON"),
        ({"x.sigmf-meta": b"[]"}, 'no "global" object'),
        ({"x.sigmf-meta": b'{"global": {"core:datatype": "ci8"}}'}, "x.sigmf-data, are missing"),
        ({"x.sigmf": b"not a tar"}, "not a tar file"),
        ({"x.sigmf-data": bytes(80)}, "x.sigmf-meta, is missing"),
        ({}, "no such file"),
    ],
)
def test_bad_files_are_named(tmp_path, files, cause):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        run(tmp_path / next(iter(files), "x"))


def test_an_error_is_one_line(tmp_path):
    (tmp_path / "x.cfile").write_bytes(bytes(80))
    result = subprocess.run(
        [*RODD, "decode", tmp_path / "x.cfile"], capture_output=True, text=True, timeout=120
    )
    assert result.returncode == 1 and not result.stdout
    assert result.stderr.startswith("Error: ") and result.stderr.count("\n") == 1
