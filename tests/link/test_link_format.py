"""The code gives the vectors in docs/link-reference.md."""

from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from manual import blocks
from rodd.link.cipher import Cipher
from rodd.link.header import Ack, Body, Flood, Heard, Repeat
from rodd.link.topics import Tag
from rodd.modems.sparse.packet_format import PacketFormat

KEY = bytes(range(32))
VECTORS = dict(line.split(" = ") for line in blocks("link-reference.md", "vectors")[0].splitlines())
BODIES = {
    "confirmed, number 258, after 257": Body(b"RODD", 258, confirm=True, follows=1),
    "confirmed, number 258 of 7, on hop 2 of 4, for relay 9": Body(
        b"RODD", 258, True, flood=Flood(7, 2, 4, (9,))
    ),
    "has 256 and 258 of 7, and hears 9 at 20": Body(acks=(Ack(7, 256, 0b101),), report=(Heard(9, 20),)),
    "update 258 of 7, topic 3 with 0.64 s left, on hop 1 of 4": Body(
        b"RODD", 258, follows=Tag(3, 0.64).field, flood=Flood(7, 1, 4, (), droppable=True)
    ),
    "repeat of sequence 5, superframe 1000000": Repeat(5, 1_000_000, b"RODD"),
}


def test_headers():
    for name, body in BODIES.items():
        assert body.to_bytes().hex() == VECTORS[name]


def test_the_second_starting_value_of_the_crc():
    messages = PacketFormat(10).encode(4660, 5, b"RODD", has_header=True)
    assert " ".join(map(str, messages)) == VECTORS["'RODD' as if it were a header, sequence 5, 10 bits"]


def test_a_seal_is_the_standard_one_and_opens():
    body, head = Body(b"RODD", 258).to_bytes(), b"\x82" + bytes(12)
    sealed = head + ChaCha20Poly1305(KEY).encrypt(head[1:], body, b"\x12\x34" + head)
    assert sealed.hex() == VECTORS["number 258 under the key 0, 1, ... 31, nonce 0"]
    assert Cipher(KEY, True).open(4660, sealed) == body
