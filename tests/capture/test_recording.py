"""The recorder, and reading files back. Decoding is in test_decode_command.py."""

import errno
import io
import json
import tarfile
import threading
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from rodd import InputError, Profile
from rodd.capture import recording
from rodd.capture.metadata import NetworkSettings, parse_metadata
from rodd.capture.reader import Capture
from rodd.capture.recording import Recorder, RecordingError
from rodd.capture.samples import SampleType
from rodd.capture.tuner import Tuning, tune

SETTINGS = {"sample_rate": 1e6, "carrier": 915e6, "profile": "dense"}
SAMPLES = (np.random.default_rng(0).integers(-2048, 2048, 2000) / 2048).view(complex).astype(np.complex64)


def read_all(path, **options):
    with Capture(path, **options) as capture:
        return np.concatenate([chunk for run in capture.runs for chunk in capture.read(run)])


def validated(path):
    file = sigmf.fromfile(str(path))
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # An undeclared extension is only a warning.
        file.validate()
    return file


class Disk(io.RawIOBase):
    """Stands in for the recorder's file. It writes only while `moving` is set, and only `room` bytes."""

    def __init__(self, recorder, room=1 << 40):
        self.file, self.room, self.moving = recorder._file, room, threading.Event()
        self.moving.set()
        recorder._file.write = self.write

    def write(self, data):
        self.moving.wait()
        if not self.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        count = io.FileIO.write(self.file, data[: self.room])
        self.room -= count
        return count


@pytest.mark.parametrize("compact", [False, True])
def test_a_recording_is_valid_sigmf_and_exact(tmp_path, compact):
    with Recorder(tmp_path / "run.1", **SETTINGS, address=7, compact=compact) as recorder:
        reused = SAMPLES[:300].copy()
        recorder.write(reused)
        reused[:] = 0
        recorder.write(SAMPLES[300:])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.1.sigmf-data", "run.1.sigmf-meta"]
    assert np.array_equal(validated(recorder.meta_path).read_samples(), SAMPLES)
    assert np.array_equal(read_all(tmp_path / "run.1"), SAMPLES)
    with Capture(recorder.data_path) as capture:
        assert capture.network == NetworkSettings(Profile.parse("dense"), 1e6, 915e6, 7)


def test_compact_samples_clip_and_do_not_wrap(tmp_path):
    with Recorder(tmp_path / "run", **SETTINGS, compact=True) as recorder:
        recorder.write([1 + 2j, complex(-3, np.nan)])
    assert np.allclose(read_all(recorder.meta_path), [1 + 1j, -1], atol=1e-4)


@pytest.mark.parametrize("name", ["run.sigmf-meta", "run.sigmf-data"])
def test_an_existing_file_is_replaced_only_when_asked(tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(InputError, match=f"{name} already exists"):
        Recorder(tmp_path / "run", **SETTINGS)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "precious"}
    with Recorder(tmp_path / "run", **SETTINGS, overwrite=True) as recorder:
        recorder.write(SAMPLES)
    assert np.array_equal(read_all(tmp_path / name), SAMPLES)


def test_bad_places_are_named(tmp_path):
    with pytest.raises(RecordingError, match=r"cannot record to .*absent.*No such file"):
        Recorder(tmp_path / "absent" / "run", **SETTINGS)
    with pytest.raises(InputError, match="needs a file name"):
        Recorder(tmp_path, **SETTINGS)


def test_an_empty_recording_does_not_block_the_next(tmp_path):
    Recorder(tmp_path / "run", **SETTINGS).close()
    assert not list(tmp_path.iterdir())


def test_a_stalled_disk_costs_a_marked_gap_and_no_waiting(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "BACKLOG_BYTES", 3 * SAMPLES.nbytes)
    notices = []
    with Recorder(tmp_path / "run", **SETTINGS, on_notice=notices.append) as recorder:
        disk = Disk(recorder)
        disk.moving.clear()
        for _ in range(10):
            recorder.write(SAMPLES)
        disk.moving.set()
        with recorder._changed:
            recorder._changed.wait_for(lambda: not recorder._backlog)
        recorder.write(SAMPLES)
    assert recorder.dropped == 7000
    assert len(notices) == 1 and "too slow" in notices[0]
    captures = validated(recorder.meta_path).get_captures()
    assert [(c["core:sample_start"], c["core:global_index"]) for c in captures] == [(0, 0), (3000, 10000)]
    with Capture(recorder.meta_path) as capture:
        assert [run.count for run in capture.runs] == [3000, 1000]


def test_a_reconnection_shows_other_readers_what_was_lost(tmp_path, monkeypatch):
    times = iter([10.0, 12.001, 12.001, 50.0])
    monkeypatch.setattr(recording, "time", SimpleNamespace(monotonic=lambda: next(times)))
    with Recorder(tmp_path / "run", **SETTINGS) as recorder:
        for lost in (None, None, None, 77):
            recorder.mark_gap(lost)
            recorder.write(SAMPLES)
    captures = validated(recorder.meta_path).get_captures()
    missing = [c["core:global_index"] - c["core:sample_start"] for c in captures]
    assert missing == [0, 2_000_000, 2_000_001, 2_000_078]
    assert [c.get("rodd:gap_estimated") for c in captures] == [None, True, True, None]
    with Capture(recorder.meta_path) as capture:
        assert [run.count for run in capture.runs] == 4 * [1000]


def test_a_simulation_waits_for_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "BACKLOG_BYTES", 1)
    with Recorder(tmp_path / "run", **SETTINGS, wait=True) as recorder:
        for _ in range(200):
            recorder.write(SAMPLES)
    assert np.array_equal(read_all(recorder.meta_path), np.tile(SAMPLES, 200))


def test_a_full_disk_is_reported_once_and_keeps_what_fitted(tmp_path):
    recorder = Recorder(tmp_path / "run", **SETTINGS)
    Disk(recorder, room=805)
    recorder.write(SAMPLES)
    with pytest.raises(RecordingError, match=r"^recording to \S+ stopped: No space left on device; [^\n]+$"):
        recorder.close()
    recorder.write(SAMPLES)
    recorder.close()
    assert np.array_equal(validated(recorder.meta_path).read_samples(), SAMPLES[:100])


def test_a_full_disk_releases_a_waiting_writer(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "BACKLOG_BYTES", 1)
    with Recorder(tmp_path / "run", **SETTINGS, wait=True) as recorder:
        Disk(recorder, room=800)
        recorder.write(SAMPLES)
        with pytest.raises(RecordingError):
            recorder.write(SAMPLES)


@pytest.mark.parametrize(
    ("name", "part", "values"),
    [
        ("ci8", "i1", [64, -128]),
        ("cu8_le", "u1", [191, 0]),
        ("ci16_be", ">i2", [16384, -32768]),
        ("cu16_le", "<u2", [49152, 0]),
        ("ci32_le", "<i4", [2**30, -(2**31)]),
        ("cf64_be", ">f8", [0.5, -1]),
    ],
)
def test_sample_types(name, part, values):
    data = np.array(values, part).tobytes() + b"\0"
    assert np.allclose(SampleType.parse(name).convert(data), [0.5 - 1j], atol=0.01)


def test_headers_trailers_and_another_file_name(tmp_path):
    (tmp_path / "x.bin").write_bytes(
        b"abc" + SAMPLES[:400].tobytes() + b"de" + SAMPLES[400:].tobytes() + bytes(24)
    )
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:dataset": "x.bin"}
    captures = [{"core:header_bytes": 3}, {"core:sample_start": 400, "core:header_bytes": 2}]
    metadata = {"global": {**fields, "core:trailing_bytes": 24}, "captures": captures}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(metadata), encoding="utf-8-sig")
    for name in ("x", "x.bin", "x.sigmf-meta"):
        assert np.array_equal(read_all(tmp_path / name), SAMPLES)


def test_broken_archives_are_named(tmp_path):
    with Recorder(tmp_path / "run", **SETTINGS) as recorder:
        recorder.write(np.tile(SAMPLES, 20))

    def archive(*members):
        with tarfile.open(tmp_path / "x.sigmf", "w") as tar:
            for number, path in enumerate(members):
                tar.add(path, f"{number // 2}/{path.name}")
        return tmp_path / "x.sigmf"

    pair = recorder.meta_path, recorder.data_path
    for members, cause in [(pair[:1], "no .sigmf-data"), (pair[1:], "0 recordings"), (2 * pair, "name one")]:
        with pytest.raises(InputError, match=cause):
            read_all(archive(*members))
    path = archive(*pair)
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match="cut short"):
        read_all(path)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_metadata_in_other_encodings(encoding):
    text = '{"global": {"core:author": "Zoë", "core:datatype": "ci8", "core:sample_rate": 2e6}}'
    assert parse_metadata(text.encode(encoding)).sample_rate == 2e6


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.just(10**400) | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)
KEYS = "datatype sample_rate num_channels dataset offset trailing_bytes extensions"
FIELDS = [f"core:{key}" for key in KEYS.split()] + [
    f"rodd:{key}" for key in ("profile", "address", "carrier", "sample_rate")
]


@pytest.mark.parametrize("key", [*FIELDS, "core:sample_start", "core:frequency", "core:header_bytes"])
@given(value=JSON)
def test_any_value_in_metadata_is_read_or_refused_in_one_line(key, value):
    document = {"global": {"core:datatype": "ci8", key: value}, "captures": [{key: value}]}
    try:
        assert len(parse_metadata(json.dumps(document).encode()).segments) == 1
    except InputError as error:
        assert str(error).isprintable()


@given(cuts=st.lists(st.integers(1, 5999), unique=True, max_size=5), rate=st.sampled_from([5e5, 1e6, 2.4e6]))
def test_tuning_moves_a_tone_whatever_the_chunks(cuts, rate):
    tone = np.exp(2j * np.pi * 1e5 / rate * np.arange(6000)).astype(np.complex64)
    chunks = np.split(tone, sorted(cuts))
    tuned = np.concatenate(list(tune(chunks, rate, Tuning(Profile(), 1e6, offset=-1.5e5))))
    assert len(tuned) == round(6000 * 1e6 / rate)
    # Short first chunks mislead the DC estimate, which is why this is not exact.
    assert abs(np.mean(tuned * np.exp(-2j * np.pi * 0.25 * np.arange(len(tuned))))) > 0.99
