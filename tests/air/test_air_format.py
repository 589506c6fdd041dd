"""The test vectors in docs/air-format.md are the format: if one changes, radios stop hearing each other."""

import zlib
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rodd import Codebook, Profile
from rodd.air.beacon import beacon_address, beacon_messages, beacon_table
from rodd.air.burst import sync_code
from rodd.air.layout import has_sparse_sync, is_quiet, layout_of
from rodd.air.pulse import add_pulses
from rodd.hashing import AIR_FORMAT_VERSION, Purpose, draw, draws, make_key
from rodd.modems.sparse.packet_format import PacketFormat, packet_format

PAGE = Path(__file__).parents[2] / "docs" / "air-format.md"


def spell(symbols):
    return "".join("-.+"[symbol + 1] for symbol in symbols)


def checksum(symbols):
    return f"{zlib.crc32(spell(symbols).encode()):08x}"


def numbers(values):
    return " ".join(map(str, values))


def vectors():
    bench, dense = layout_of(Profile.parse("bench")), layout_of(Profile.parse("dense"))
    sync = sync_code(bench.profile)
    beacon = beacon_messages(np.array([4660]), 1_000_000)
    crowd = Profile.parse("crowd")
    pulses = np.zeros(48, np.complex64)
    add_pulses(pulses, np.array([1, 0, -1], np.int8), 7.5, 16.0, 0.0, 0.0)
    long_packet = PacketFormat(10).encode(4660, 0, bytes(range(256)) * 2)
    return {
        "version": str(AIR_FORMAT_VERSION),
        "draw(0, 0)": f"{draw(0, 0):016x}",
        "key(1, 0, 10, 96, 16, 4660)": f"{make_key(Purpose.CODEBOOK, 0, 10, 96, 16, 4660):016x}",
        "bench codeword 777": spell(Codebook(4660, "bench").codeword(777)),
        "dense codeword 777, checksum": checksum(Codebook(4660, "dense").codeword(777)),
        "independent (5, 280, 0.0824) codeword 17, checksum": checksum(
            Codebook(4660, Profile(5, 280, 0.0824, "independent")).codeword(17)
        ),
        "bench F, B": numbers([bench.frames, bench.beacon.slots]),
        "dense F, B": numbers([dense.frames, dense.beacon.slots]),
        "quiet below 64": numbers(filter(is_quiet, range(64))),
        "sparse below 32": numbers(filter(has_sparse_sync, range(32))),
        "bench first frame of 1000000": str(bench.first_frame(1_000_000)),
        "bench preamble": spell(sync.preamble),
        "bench sync 1000000, after the preamble": spell(sync.symbols(1_000_000)[64:]),
        "bench sync 1000000 alone, check word": spell(sync.symbols(1_000_000, alone=True)[128:]),
        "beacon message in 1000000": str(beacon[0]),
        "bench beacon in 1000000, checksum": checksum(beacon_table(bench).codewords(beacon)[0]),
        "samples 4, 7, 20, 40 of +.-": numbers(f"{value:.4f}" for value in pulses[[4, 7, 20, 40]].tolist()),
        "packet 'RODD', sequence 5, 10 bits": numbers(PacketFormat(10).encode(4660, 5, b"RODD")),
        "crowd F, B": numbers([layout_of(crowd).frames, layout_of(crowd).beacon.slots]),
        "crowd codeword 77, checksum": checksum(Codebook(4660, crowd).codeword(77)),
        "crowd beacon in 1000000, checksum": checksum(beacon_table(layout_of(crowd)).codewords(beacon)[0]),
        "crowd packet 'RODD', sequence 5": numbers(packet_format(crowd).encode(4660, 5, b"RODD")),
        "packet of bytes 0..255 twice, sequence 0, 10 bits: frames, sum": numbers(
            [len(long_packet), long_packet.sum()]
        ),
    }


def test_the_code_gives_the_documented_vectors():
    lines = PAGE.read_text().split("```vectors\n")[1].split("```")[0].splitlines()
    assert dict(line.split(" = ") for line in lines) == vectors()


@given(st.integers(0, 2**64 - 1))
def test_the_two_forms_of_the_hash_agree(key):
    assert draws(key, 5).tolist() == [draw(key, index) for index in range(5)]


@given(st.integers(1, 65534), st.integers(0, 2**25))
def test_a_beacon_gives_its_address_back(address, counter):
    assert beacon_address(int(beacon_messages(np.array([address]), counter)[0]), counter) == address
