"""The test vectors in docs/wide-format.md are the format: if one changes, radios stop hearing each other."""

import zlib
from dataclasses import astuple
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rodd import Codebook, Profile
from rodd.air.burst import sync_code
from rodd.air.clock import Clock
from rodd.air.layout import layout_of
from rodd.modems.wide import keys, ofdm
from rodd.modems.wide.coding import ldpc
from rodd.modems.wide.control import Control, Header
from rodd.modems.wide.frame import Frame, back_off_of, capacity
from rodd.modems.wide.lanes import priorities
from rodd.modems.wide.mcs import MCS_TABLE
from rodd.modems.wide.scattered import ScatteredFrame, ScatteredHeader
from wide_packets import frames_of

PAGE = Path(__file__).parents[2] / "docs" / "wide-format.md"
FRAME = Frame(4660, 1_000_000, 17)
HEADER = Header(1 << 3 | 1 << 17, 0x0000F0, 0x000030, 8, 9, 6, False, 513, 11)


def numbers(values):
    return " ".join(map(str, values))


def checksum(values):
    return f"{zlib.crc32(numbers(np.ravel(values)).encode()):08x}"


def rounded(values):
    return " ".join(f"{value.real:.3f}{value.imag:+.3f}j" for value in values)


def packet_data():
    return frames_of([b"RODD"], [capacity(2, 8)], 4660)[0]


def waveform():
    grid = ofdm.reduce_papr(FRAME.cells(HEADER, packet_data()), back_off_of(8).level_db)
    first, samples = ofdm.modulate(grid, FRAME.slots(HEADER), Clock(FRAME.counter, 7.5), 0.0)
    return np.pad(samples, (first, 0))


def vectors():
    profile, cells = Profile.parse("wide"), FRAME.cells(HEADER, packet_data())
    layout, at = layout_of(profile), 2560 + 288 * FRAME.slots(HEADER)[0] + np.array([5, 24, 200])
    signs = (cells[:, ofdm.DATA].real < 0) + 2 * (cells[:, ofdm.DATA].imag < 0)
    return {
        "version": str(keys.VERSION),
        **{
            f"columns of rows {n} to {n + 7}": ", ".join(map(numbers, ldpc.BASE_GRAPH[n : n + 8]))
            for n in range(0, 32, 8)
        },
        "control frame's first slot, beacon's, superframe": numbers(
            [layout.data_start, layout.beacon_start, layout.slots]
        ),
        "sync burst, checksum": checksum(sync_code(profile).symbols(FRAME.counter, alone=False)),
        "control codeword for home 17 and busy, checksum": checksum(
            Codebook(4660, profile).codeword(Control(17, True).message)
        ),
        "wkey(5, a, c)": f"{keys.wide_key(keys.Use.DATA, 4660, FRAME.counter):016x}",
        "title to lane 17": f"{priorities(4660)[17]:016x}",
        "shifts of row 0, Z 37": numbers(ldpc.shifts(37)[0, list(ldpc.BASE_GRAPH[0])]),
        "codeword of 370 ones, checksum": checksum(ldpc.encode(np.ones((1, 370), np.uint8))),
        "bytes on 6 lanes, by rate": numbers(capacity(6, rate) for rate in range(len(MCS_TABLE))),
        "slots of the rows": numbers(FRAME.slots(HEADER)),
        "own, heard and barred lanes": numbers(f"{lanes:06x}" for lanes in astuple(HEADER)[:3]),
        "the other fields": numbers(map(int, astuple(HEADER)[3:])),
        "header": np.packbits(HEADER.to_bits(4660, FRAME.counter)).tobytes().hex()[:25],
        "data with packet 'RODD', sequence 0": packet_data().rstrip(b"\0").hex(),
        "row 2, subcarriers -96 to -94": rounded(cells[2, :3]),
        "b_0 + 2 b_1 of every data cell, checksum": checksum(signs),
        f"samples {numbers(at)}": rounded(waveform()[at]),
    }


def scattered_vectors():
    frame = ScatteredFrame(FRAME.address, FRAME.counter, 8)
    header = ScatteredHeader(0, top_rate=9, about=513, wanted_rate=11, busy=True)
    cells = frame.cells(header, frames_of([b"RODD"], [capacity(0, 8)], 4660)[0])[:, ofdm.DATA]
    return {
        "scattered: bytes, by rate": numbers(capacity(0, rate) for rate in range(len(MCS_TABLE))),
        "scattered: 'RODD' x 4 in frames of 8 bytes, from the seventh": b"".join(
            frames_of([b"RODD" * 4], [8], 4660, with_parity=True)[6:]
        ).hex(),
        "scattered: slots": numbers(frame.slots()),
        "scattered: b_0 + 2 b_1, checksum": checksum((cells.real < 0) + 2 * (cells.imag < 0)),
    }


def test_the_code_gives_the_documented_vectors():
    lines = PAGE.read_text().split("```vectors\n")[1].split("```")[0].splitlines()
    assert dict(line.split(" = ") for line in lines) == vectors() | scattered_vectors()


def test_the_documented_rates_are_those_of_the_code():
    rows = {
        cells[1].strip(): cells[2:-1]
        for line in PAGE.read_text().splitlines()
        if len(cells := line.split("|")) == 17
    }
    table = np.array([rows[name] for name in ("depth", "T, bits in 12 cells", "drive, dB")], float)
    assert table.T.tolist() == [
        [rate.bits_per_symbol, rate.efficiency_x12, rate.back_off.level_db] for rate in MCS_TABLE
    ]


def test_a_slot_follows_the_documented_formulas():
    k, start = np.arange(-96, 97), 7.5 + 2552 + 288 * FRAME.slots(HEADER)[3]
    cells = FRAME.cells(HEADER, packet_data())[3] * 10 ** (-5.5 / 20) / 193**0.5
    turns = np.exp(2j * np.pi * np.outer(np.arange(384), k) / 384)
    for _ in range(2):
        y = turns @ cells
        cells = cells - turns.conj().T @ (1.5 * y * (1 - 0.95 / np.maximum(abs(y), 0.95))) / 384
    times = np.arange(np.ceil(start), start + 288).astype(int)
    y = np.exp(2j * np.pi * np.outer(times - start - 24, k) / 256) @ cells
    taper = np.sin(np.pi / 2 * np.clip((142 - abs(times - start - 144)) / 6, 0, 1)) ** 2
    assert np.abs(waveform()[times] - y / np.maximum(abs(y), 1) * taper).max() < 1e-4


@given(*[st.integers(0, 2**24 - 1)] * 3, st.integers(0, 65535), st.integers(0, 99))
def test_a_header_comes_back_unless_a_bit_is_wrong(lanes, heard, barred, about, wrong):
    heard &= ~lanes
    header = Header(lanes, heard, barred & heard, 3, 13, 24, True, about, 15)
    bits = header.to_bits(7, 9)
    assert Header.from_bits(bits, 7, 9) == header
    bits[wrong] ^= 1
    assert Header.from_bits(bits, 7, 9) is None
