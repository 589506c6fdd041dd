"""Samples stored as other programs store them. Each writer takes a folder and returns what to decode."""

import json
import struct
import wave
import zlib

import numpy as np
import soundfile

RATE, CENTER = 1_000_000, 915_000_000


def parts(samples, scale, part, zero=0.0):
    return np.rint(samples.view(np.float32).astype(float) * scale + zero).astype(part)


def saved(path, *contents):
    path.write_bytes(b"".join(each if isinstance(each, bytes) else each.tobytes() for each in contents))
    return path


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav_bytes(samples, before=b"", after=b"", size=None, channels=2, rate=RATE, frame=4, codec=1):
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", codec, channels, rate, rate * frame, frame, 16))
    data = chunk(b"data", parts(samples, 32768, "<i2").tobytes(), size)
    return chunk(b"RIFF", b"WAVE" + layout + before + data + after, 0 if size == 0 else None)


def sdriq_bytes(samples, bits=16):
    header = struct.pack("<IQQII", RATE, CENTER, 1_700_000_000, bits, 0)
    data = parts(samples, 2 ** (bits - 1), "<i2" if bits == 16 else "<i4")
    return header + struct.pack("<I", zlib.crc32(header)) + data.tobytes()


def sigmf_pair(folder, data, captures, fields=None):
    saved(folder / "x.sigmf-data", data)
    fields = {"core:datatype": "cf32_le", "core:sample_rate": RATE, **(fields or {})}
    return saved(folder / "x.sigmf-meta", json.dumps({"global": fields, "captures": captures}).encode())


def _with_soundfile(container, subtype):
    def write(folder, samples):
        path = folder / "baseband_915000000Hz_12-00-00_01-01-2026.wav"  # SDR++'s name
        soundfile.write(path, samples.view(np.float32).reshape(-1, 2), RATE, subtype, format=container)
        return path

    return write


def _with_wave(folder, samples):
    path = folder / "HDSDR_20260101_120000Z_915000kHz_RF.wav"
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 2, RATE, 0, "NONE", ""))
        file.writeframes(parts(samples, 32768, "<i2").tobytes())
    return path


def _wav(**layout):
    return lambda folder, samples: saved(folder / "x.wav", wav_bytes(samples, **layout))


def _raw(name, *storage):
    return lambda folder, samples: saved(folder / name, parts(samples, *storage) if storage else samples)


def _npy(arrange):
    def write(folder, samples):
        with (folder / "rx_915MHz_1Msps.npy").open("wb") as file:
            for array in arrange(parts(samples, 2048, float).view(complex)):
                np.save(file, array)
        return folder / "rx_915MHz_1Msps.npy"

    return write


def _stamped(folder, samples):
    later = {"core:sample_start": len(samples) // 2, "core:datetime": "2026-01-01T00:00:01Z"}
    return sigmf_pair(folder, samples, [{"core:frequency": CENTER, "core:global_index": 7}, later])


def _packetised(folder, samples):
    starts = range(0, len(samples), 500)
    captures = [{"core:sample_start": s, "core:header_bytes": 5, "core:frequency": CENTER} for s in starts]
    return sigmf_pair(folder, b"".join(b"head:" + samples[s : s + 500].tobytes() for s in starts), captures)


def _collection(folder, samples):
    _stamped(folder, samples)
    document = {"collection": {"core:version": "1.2.0", "core:streams": [{"name": "x", "hash": ""}]}}
    return saved(folder / "all.sigmf-collection", json.dumps(document).encode())


AUXI = chunk(b"auxi", bytes(32) + struct.pack("<II", CENTER, RATE) + bytes(124))
_XML = f'<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="{CENTER}"/></SDR-XML-Root>'

# All of these state their rate and tuning somewhere.
FORMS = {
    **{f"wav {s}": _with_soundfile("WAV", s) for s in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")},
    "wav extensible": _with_soundfile("WAVEX", "PCM_16"),
    "rf64": _with_soundfile("RF64", "PCM_16"),
    "wav 16": _with_wave,
    "wav auxi": _wav(before=chunk(b"JUNK", b"odd") + AUXI, after=chunk(b"LIST", bytes(9000))),
    "wav auxi last": _wav(after=AUXI),
    "wav xml": _wav(before=chunk(b"auxi", _XML.encode("utf-16-le"))),
    "wav never closed": _wav(before=AUXI, size=0),
    "npy": _npy(lambda counts: [counts]),
    "npy rows": _npy(lambda counts: [counts.reshape(4, -1).astype(">c8")]),
    "npy pairs": _npy(lambda counts: [counts.view(float).reshape(-1, 2).astype("f4")]),
    "npy appended": _npy(lambda counts: np.split(counts, 4)),
    "sdriq 16": lambda folder, samples: saved(folder / "x.sdriq", sdriq_bytes(samples)),
    "sdriq 24": lambda folder, samples: saved(folder / "x.sdriq", sdriq_bytes(samples, 24)),
    "gqrx": _raw("gqrx_20260101_120000_915000000_1000000_fc.raw"),
    "rtl_433": _raw("g001_915M_1000k.cu8", 128, "u1", 127.5),
    "urh 16s": _raw("HackRF-20260101_120000-915MHz-1MSps-2MHz.complex16s", 128, "i1"),
    "urh 16u": _raw("RTL-SDR-20260101_120000-915MHz-1MSps.complex16u", 128, "u1", 127.5),
    "urh 32s": _raw("PlutoSDR-20260101_120000-915MHz-1MSps.complex32s", 32768, "<i2"),
    "hackrf_transfer": _raw("915MHz_1Msps.iq", 128, "i1"),
    "rtl_sdr": _raw("915MHz_1Msps.bin", 128, "u1", 127.5),
    "bare int16": _raw("915MHz_1Msps.dat", 32768, "<i2"),
    "sigmf stamped": _stamped,
    "sigmf headers": _packetised,
    "sigmf collection": _collection,
}
