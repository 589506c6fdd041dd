"""Each form of capture gives its samples, or an error that says why not."""

import contextlib
import gzip
import io
import json
import os
import struct
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from capture_writers import AUXI, CENTER, FORMS, RATE, parts, saved, sdriq_bytes, sigmf_pair, wav_bytes
from rodd import InputError
from rodd.capture.guess import likelier_type, likeliest_type
from rodd.capture.names import parse_name
from rodd.capture.reader import Capture
from rodd.capture.samples import SampleType

SAMPLES = np.random.default_rng(0).normal(0, 0.1, 140_000).astype(np.float32).view(np.complex64)
FEW = SAMPLES[:4000]


def read_all(path, **options):
    with Capture(path, **options) as capture:
        return np.concatenate([chunk for run in capture.runs for chunk in capture.read(run)])


def npy_bytes(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@contextlib.contextmanager
def piped(folder, data, step=1 << 16):
    def write():
        with contextlib.suppress(BrokenPipeError), open(path, "wb", buffering=0) as file:
            for first in range(0, len(data), step):
                file.write(data[first : first + step])

    os.mkfifo(path := folder / "pipe")
    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    yield path
    writer.join()


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_its_samples_rate_and_tuning(tmp_path, form):
    path = FORMS[form](tmp_path, SAMPLES)
    with Capture(path) as capture:
        assert (capture.sample_rate, capture.doubt) == (RATE, None)
        assert [(run.count, run.center) for run in capture.runs] == [(len(SAMPLES), CENTER)]
    assert np.abs(read_all(path) - SAMPLES).max() < 0.02


@pytest.mark.parametrize("form", ["wav PCM_24", "rf64", "npy appended", "sdriq 24", "rtl_sdr", "bare int16"])
def test_a_pipe_gives_what_the_file_does(tmp_path, form):
    path = FORMS[form](tmp_path, SAMPLES)
    with piped(tmp_path, path.read_bytes(), 4099) as pipe, Capture(pipe, RATE) as capture:
        assert np.array_equal(np.concatenate(list(capture.read(capture.runs[0]))), read_all(path))
        assert capture.is_stream and capture.seconds == len(SAMPLES) / RATE
        with pytest.raises(InputError, match="only once"):
            next(capture.read(capture.runs[0]))


@pytest.mark.parametrize("kind", ["wav", "npy", "raw", "pipe"])
def test_memory_does_not_follow_the_length(tmp_path, kind):
    samples = np.tile(SAMPLES, 100)
    data = {"wav": wav_bytes, "npy": npy_bytes}.get(kind, np.ndarray.tobytes)(samples)
    with (
        piped(tmp_path, data)
        if kind == "pipe"
        else contextlib.nullcontext(saved(tmp_path / "x", data)) as path
    ):
        tracemalloc.start()
        with Capture(path, RATE) as capture:
            count = sum(map(len, capture.read(capture.runs[0])))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert count == len(samples) and peak < len(data) * 0.6


@pytest.mark.parametrize("container", ["RIFF", "RF64"])
def test_a_wav_past_4_gb(tmp_path, container):
    size = 2**32 + 4000
    header = wav_bytes(FEW[:0], size=size % 2**32)
    if container == "RF64":
        ds64 = b"ds64" + struct.pack("<IQQQI", 28, size + 72, size, size // 4, 0)
        header = b"RF64" + wav_bytes(FEW[:0], before=ds64, size=2**32 - 1)[4:]
    os.truncate(path := saved(tmp_path / "x.wav", header), len(header) + size)  # It takes no disk.
    with Capture(path) as capture:
        assert capture.runs[0].count == size // 4


FILE_META_WRITER = """
import sys
import numpy as np, pmt
from gnuradio import blocks, gr
folder, top = sys.argv[1], gr.top_block()
samples = np.fromfile(folder + "/in", np.complex64)
def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))
tags = [tag(0, "rx_freq", pmt.from_double(915e6)), tag(1500, "note", pmt.init_c32vector(2, [1j, 2])),
        tag(1600, "more", pmt.to_pmt({"a": (1, "b", 2j)})), tag(3500, "rx_freq", pmt.from_double(916e6))]
source = blocks.vector_source_c(samples, False, 1, tags)
def sink(name, size, kind, is_complex, detached=False):
    path = f"{folder}/{name}"
    return blocks.file_meta_sink(size, path, 1e6, 1, kind, is_complex, 1000, pmt.make_dict(), detached)
sinks = [sink("inline", 8, blocks.GR_FILE_FLOAT, True), sink("apart", 8, blocks.GR_FILE_FLOAT, True, True),
         sink("shorts", 4, blocks.GR_FILE_SHORT, False), sink("real", 4, blocks.GR_FILE_FLOAT, False)]
shorts, real = blocks.complex_to_interleaved_short(True, 32767), blocks.complex_to_real()
top.connect(source, sinks[0])
top.connect(source, sinks[1])
top.connect(source, shorts, sinks[2])
top.connect(source, real, sinks[3])
top.run()
for each in sinks:
    each.close()
"""


@pytest.fixture(scope="module")
def file_meta(tmp_path_factory):
    folder = tmp_path_factory.mktemp("file_meta")
    FEW[:3900].tofile(folder / "in")
    subprocess.run([sys.executable, "-c", FILE_META_WRITER, folder], check=True, timeout=120)
    return folder


@pytest.mark.parametrize("name", ["inline", "apart", "apart.hdr", "shorts"])
def test_gnu_radios_own_file_meta_sink(file_meta, name):
    with Capture(file_meta / name) as capture:
        assert capture.sample_rate == RATE
        assert [(run.count, run.center) for run in capture.runs] == [(3500, 915e6), (400, 916e6)]
    assert np.allclose(read_all(file_meta / name), FEW[:3900], atol=1e-4)


def test_file_meta_that_is_real_cut_killed_or_piped(file_meta, tmp_path):
    with pytest.raises(InputError, match="real-valued"):
        Capture(file_meta / "real")
    data = (file_meta / "inline").read_bytes()
    with pytest.raises(InputError, match="cut short"):
        Capture(cut := saved(tmp_path / "cut", data[:-800]))
    assert np.array_equal(read_all(cut, ignore_length=True), FEW[:3800])
    size = b"bytes\x0b" + struct.pack(">Q", 400 * 8)
    assert data.count(size) == 1
    killed = saved(tmp_path / "killed", data.replace(size, size[:6] + bytes(8)))
    assert np.array_equal(read_all(killed), FEW[:3900])
    with piped(tmp_path, data) as pipe, pytest.raises(InputError, match="only in a file"):
        read_all(pipe)


@pytest.mark.parametrize(
    ("later", "fields", "counts"),
    [
        ({"core:datetime": "2026-01-01T00:00:01Z"}, {}, [4000]),
        ({"core:frequency": CENTER, "core:global_index": 1050}, {}, [4000]),
        ({"core:global_index": 1051}, {}, [1000, 3000]),
        ({"core:frequency": CENTER + 1}, {}, [1000, 3000]),
        ({"sdrangel:sample_rate": 2e6}, {}, [1000, 3000]),
        ({"core:global_index": 1050}, {"core:extensions": [{"name": "rodd", "version": "1.1.0"}]}, [4000]),
        (
            {"core:global_index": 1050},
            {"core:extensions": [{"name": "rodd", "version": "1.0.0"}]},
            [1000, 3000],
        ),
    ],
)
def test_which_sigmf_segments_are_gaps(tmp_path, later, fields, counts):
    captures = [{"core:frequency": CENTER, "core:global_index": 50}, {"core:sample_start": 1000, **later}]
    with Capture(sigmf_pair(tmp_path, FEW, captures, fields)) as capture:
        assert [run.count for run in capture.runs] == counts


@pytest.mark.parametrize(
    ("name", "rate", "center"),
    [
        ("g012_433.92M_250k.cu8", 250e3, 433.92e6),
        ("HackRF-20260101_120000-2_45GHz-2_4MSps-100MHz.complex", 2.4e6, 2.45e9),
        ("SDRSharp_20260101_120000Z_915000000Hz_IQ.wav", None, 915e6),
        ("SDRuno_20260101_120000Z_868300kHz.wav", None, 868.3e6),
        ("run_2_20MHz_915MHz_2048ksps.iq", 2.048e6, 915e6),
        ("trial_2M.cfile", None, None),
        ("100k_samples_900mb.cfile", None, None),
    ],
)
def test_names(name, rate, center):
    assert (parse_name(name).sample_rate, parse_name(name).center) == (rate, center)


def test_options_overrule_the_header_and_that_the_name(tmp_path):
    path = saved(tmp_path / "433MHz_2Msps.cu8", wav_bytes(FEW, before=AUXI))
    with Capture(path) as capture:
        assert capture.describe() == (
            "Read as WAV: ci16_le (from its metadata), 1 MS/s (from its metadata), "
            "tuned to 915 MHz (from its metadata)."
        )
    with Capture(path, 3e6, SampleType.parse("ci8"), 2.4e9) as capture:
        assert (capture.seconds, capture.runs[0].center) == (2 * len(FEW) / 3e6, 2.4e9)
        assert "ci8 (as given)" in capture.describe() and "look like ci16_le" in capture.describe()


@pytest.mark.parametrize(
    ("name", "bits", "step"),
    [
        ("ci8", 8, 1),
        ("cu8", 8, 1),
        ("ci16_le", 12, 1),
        ("ci16_le", 12, 16),
        ("ci16_le", 12, 32767 / 2048),
        ("ci16_le", 8, 256),
        ("cu16_le", 16, 1),
        ("ci32_le", 24, 1),
        ("cf32_le", 12, 1),
        ("cf32_le", 24, 1e-10),
        ("cf64_le", 12, 1),
        ("cf64_le", 24, 1e-7),
    ],
)
def test_the_type_is_told_from_the_samples(name, bits, step):
    sample_type, full, rng = SampleType.parse(name), 2 ** (bits - 1), np.random.default_rng(1)
    on_off = np.repeat(rng.random(512) < 0.2, 32)
    for level in np.geomspace(0.7, 0.3 * full, 5):
        for bursts, dc in [(0, 0), (1, 0), (0, 0.03), (1, 0.03), (1, 0.25)]:
            values = rng.normal(0, level, len(on_off)) * np.where(on_off | (not bursts), 1, 0.05)
            values += rng.normal(0, 0.5, len(values)) + np.resize([dc * full, -dc * full / 30], len(values))
            values = np.floor(values).clip(-full, full - 1) * step + full * (name[1] == "u")
            data = values.astype(sample_type.part).tobytes()
            assert likeliest_type(data) == sample_type, (level, bursts, dc)
            assert likelier_type(data, sample_type) is None


def test_the_type_is_told_after_a_long_silence(tmp_path):
    with Capture(
        saved(tmp_path / "x", bytes(4 << 20), parts(np.tile(SAMPLES, 8), 128, "i1")), RATE
    ) as capture:
        assert "ci8 (guessed from the samples)" in capture.describe()


def _collection(*streams):
    return json.dumps({"collection": {"core:streams": streams}}).encode()


BAD_FILES = [
    ("x.wav", wav_bytes(FEW)[:10], "named as a WAV file, but its header is missing, cut short"),
    ("x.wav", wav_bytes(FEW)[:30], "header is cut short"),
    ("x.wav", wav_bytes(FEW)[:40], "no data chunk"),
    ("x.wav", wav_bytes(FEW)[:-4], "16,000 bytes of samples should follow, and 15,996 do; --ignore-length"),
    ("x.wav", wav_bytes(FEW, size=400), "gives 400 bytes of samples, but 16,000 follow"),
    ("x.wav", wav_bytes(FEW, channels=1, frame=2), "two channels, not 1"),
    ("x.wav", wav_bytes(FEW, rate=0), "sample rate of 0"),
    ("x.wav", wav_bytes(FEW, frame=8), "contradicts itself"),
    ("x.wav", wav_bytes(FEW, codec=7), "coded as ULAW"),
    ("x.wav", wav_bytes(FEW, codec=999), "not valid"),
    ("x.wav", wav_bytes(FEW[:0]), "holds no samples"),
    ("x.npy", npy_bytes(FEW)[:50], "header is cut short"),
    ("x.npy", npy_bytes(FEW)[:-8], "cut short, or its header is wrong"),
    ("x.npy", npy_bytes(FEW).replace(b"4000", b"2000"), "more follows the array"),
    ("x.npy", npy_bytes(FEW).replace(b"shape", b"shap("), "header is damaged"),
    ("x.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\x7f", "claims to be"),
    ("x.npy", npy_bytes(FEW.real), r"float32 in the shape \(4000,\)"),
    ("x.npy", npy_bytes(FEW.reshape(2, -1)), "save one channel"),
    ("x.npy", npy_bytes(np.array([None, 1])), "holds object"),
    ("x.sdriq", sdriq_bytes(FEW)[:20], "SDRangel recording, but its header"),
    ("x.sdriq", b"\x01" + sdriq_bytes(FEW)[1:], "SDRangel recording, but its header"),
    ("x.sdriq", sdriq_bytes(FEW, 12), "12 bits"),
    ("x.sigmf-collection", _collection(["a", ""], {"name": "b"}), "2 recordings; name one of them: a, b"),
    ("x.sigmf-collection", _collection(["a", ""]), "a.sigmf-meta, is missing"),
    ("x.sigmf-collection", _collection(["../a", ""]), "beside it"),
    ("x.sigmf-collection", b"[]", "no list of recordings"),
    ("x.csv", "I;Q in µV\r\n".encode("cp1252") + b"0,1;0,2\r\n" * 500, "it is text"),
    ("x.csv", ("0.1,0.2\n" * 500).encode("utf-16"), "it is text"),
    ("x.bin", gzip.compress(FEW.tobytes()), "compressed"),
    ("x.bin", b"\x89PNG\r\n" + FEW.tobytes(), "a picture"),
    ("x.bin", np.random.default_rng(0).bytes(100_000), "look random"),
    ("x.bin", b"", "holds no samples"),
]


@pytest.mark.parametrize(("name", "content", "cause"), BAD_FILES, ids=[cause for *_, cause in BAD_FILES])
def test_a_bad_file_is_refused_on_opening(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        Capture(saved(tmp_path / name, content), RATE)


@pytest.mark.parametrize(
    ("content", "count"),
    [
        (wav_bytes(FEW)[:-6], 3998),
        (wav_bytes(FEW, size=400), 4000),
        (npy_bytes(FEW)[:-8], 3999),
        (npy_bytes(FEW).replace(b"4000", b"2000"), 4000),
    ],
    ids=["wav cut", "wav longer", "npy cut", "npy longer"],
)
def test_a_wrong_length_can_be_ignored(tmp_path, content, count):
    samples = read_all(saved(tmp_path / "x", content), sample_rate=RATE, ignore_length=True)
    assert len(samples) == count and np.allclose(samples, FEW[:count], atol=1e-4)


def test_a_pipe_that_ends_before_its_header_said_is_an_error(tmp_path):
    with piped(tmp_path, npy_bytes(FEW)[:-8]) as pipe, pytest.raises(InputError, match="cut short"):
        read_all(pipe, sample_rate=RATE)


@pytest.mark.parametrize("form", ["wav", "npy", "sdriq", "file meta"])
@given(changes=st.dictionaries(st.integers(0, 230), st.integers(0, 255), max_size=3), cut=st.integers(1, 600))
def test_any_damage_to_a_header_is_read_or_refused_in_one_line(file_meta, form, changes, cut):
    writers = {
        "wav": lambda: wav_bytes(FEW[:100], before=AUXI),
        "npy": lambda: npy_bytes(FEW[:100]),
        "sdriq": lambda: sdriq_bytes(FEW[:100]),
        "file meta": (file_meta / "inline").read_bytes,
    }
    data = bytearray(writers[form]())
    for position, value in changes.items():
        data[position] = value
    try:
        samples = read_all(
            saved(file_meta / "damaged", bytes(data[: cut if cut < 300 else None])), sample_rate=RATE
        )
        assert np.isfinite(samples).all()
    except InputError as error:
        assert str(error).isprintable()
