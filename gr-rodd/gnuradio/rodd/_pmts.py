"""Library objects to and from PMTs. Whatever is read is checked, and a bad one raises InputError."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from rodd.air.clock import Clock
from rodd.air.control import Mode, Plan, Sent
from rodd.air.layout import Layout
from rodd.codebook import check_addresses
from rodd.errors import InputError, real_number, whole_number
from rodd.link.packets import Packet, Receipt
from rodd.node.messages import Message
from rodd.receive.neighbors import MAX_NEIGHBORS
from rodd.receive.status import Neighbor, Status
from rodd.receive.superframe import OPTIONAL_FIELDS, Decoded, Superframe

Pmt = Any
Fields = dict[str, Any]

symbol = functools.lru_cache(maxsize=256)(pmt.intern)

_LARGEST_INDEX = 2**53
_MAX_DEPTH = 4
_SLOTS_KEYS = {"cfos": "turns", "cfo_variances": "turn_variances"}  # as the `slots` port names these fields
_VECTOR_NAMES = {
    np.dtype(kind): name
    for kind, name in {
        "u1": "u8", "i1": "s8", "u2": "u16", "i2": "s16", "u4": "u32", "i4": "s32", "u8": "u64", "i8": "s64",
        "f4": "f32", "f8": "f64", "c8": "c32", "c16": "c64",
    }.items()
}  # fmt: skip
# pmt.to_python cannot read vectors of these kinds. Addresses and messages fit the narrower one.
_SENT_AS = {"bool": np.uint8, "int8": np.int16, "int64": np.int32}
_VECTOR_READERS = [
    (getattr(pmt, f"is_{name}vector"), getattr(pmt, f"{name}vector_elements"), dtype)
    for dtype, name in _VECTOR_NAMES.items()
]
_SCALAR_READERS = [
    (pmt.is_integer, pmt.to_long),
    (pmt.is_real, pmt.to_double),
    (pmt.is_symbol, pmt.symbol_to_string),
    (pmt.is_bool, pmt.to_bool),
    (pmt.is_uint64, pmt.to_uint64),
    (pmt.is_complex, pmt.to_complex),
]


def encode(value: Any) -> Pmt:
    """Unlike pmt.to_pmt, this takes NumPy scalars and dataclasses. Arrays are flattened; None is left out."""
    if isinstance(value, bool | np.bool_):
        return pmt.from_bool(bool(value))
    if isinstance(value, int | np.integer):
        return pmt.from_long(int(value))
    if isinstance(value, float | np.floating):
        return pmt.from_double(float(value))
    if isinstance(value, complex | np.complexfloating):
        return pmt.from_complex(complex(value))
    if isinstance(value, str):
        return pmt.intern(value)
    if isinstance(value, bytes):
        return pmt.init_u8vector(len(value), list(value))
    if isinstance(value, np.ndarray):
        flat = value.ravel().astype(_SENT_AS.get(value.dtype.name, value.dtype))
        return getattr(pmt, f"init_{_VECTOR_NAMES[flat.dtype]}vector")(len(flat), flat.tolist())
    if isinstance(value, list | tuple):
        vector = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, item in enumerate(value):
            pmt.vector_set(vector, index, encode(item))
        return vector
    fields = pmt.make_dict()
    for key, item in reversed((value if isinstance(value, dict) else vars(value)).items()):
        if item is not None:
            fields = pmt.dict_add(fields, symbol(key), encode(item))
    return fields


def decode(message: Pmt, depth: int = 0) -> Any:
    """The reverse of `encode`, with dictionaries in place of dataclasses."""
    for is_kind, read in _SCALAR_READERS:
        if is_kind(message):
            return read(message)
    if pmt.is_uniform_vector(message):
        return next(
            np.array(read(message), dtype) for is_kind, read, dtype in _VECTOR_READERS if is_kind(message)
        )
    if depth < _MAX_DEPTH and pmt.is_vector(message):
        return [decode(pmt.vector_ref(message, index), depth + 1) for index in range(pmt.length(message))]
    fields = {}
    while depth < _MAX_DEPTH and pmt.is_pair(message):
        entry, message = pmt.car(message), pmt.cdr(message)
        if not (pmt.is_pair(entry) and pmt.is_symbol(pmt.car(entry))):
            raise InputError("expected a dictionary")
        fields[pmt.symbol_to_string(pmt.car(entry))] = decode(pmt.cdr(entry), depth + 1)
    if not pmt.is_null(message):
        raise InputError("expected a dictionary")
    return fields


def pdu(meta: Fields, data: NDArray | bytes) -> Pmt:
    return pmt.cons(encode(meta), encode(data))


def read_fields(message: Pmt) -> Fields:
    return _dictionary(decode(message))


def read_pdu(message: Pmt) -> tuple[Fields, NDArray]:
    if not (pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message))):
        raise InputError("expected a PDU: a pair of a dictionary and a uniform vector")
    return read_fields(pmt.car(message)), decode(pmt.cdr(message))


def read_payload(message: Pmt) -> bytes:
    """The bytes of a PDU, whatever its metadata."""
    if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
        raise InputError("expected a PDU of bytes: a pair of a dictionary and a u8 vector")
    return bytes(pmt.u8vector_elements(pmt.cdr(message)))


def read_bytes_or_text(message: Pmt) -> bytes:
    """A u8 vector, or a string as UTF-8: alone, or as the data of a pair."""
    body = pmt.cdr(message) if pmt.is_pair(message) else message
    if pmt.is_symbol(body):
        return str(pmt.symbol_to_string(body)).encode()
    if pmt.is_u8vector(body):
        return bytes(pmt.u8vector_elements(body))
    raise InputError("expected a string, or a PDU of bytes: a pair of a dictionary and a u8 vector")


def message_pdu(message: Message) -> Pmt:
    return pdu(vars(message), np.array([message.message], np.uint16))


def packet_pdu(packet: Packet, receiver: int | None) -> Pmt:
    meta = {**vars(packet), "receiver": receiver}
    return pdu(meta, meta.pop("payload"))


def read_packet(message: Pmt) -> tuple[int | None, Packet]:
    """(the address of the radio that received it, the packet)."""
    payload, meta = read_payload(message), read_fields(pmt.car(message))
    try:
        return meta.pop("receiver", None), Packet(payload=payload, **_known(Packet, meta))
    except TypeError:
        raise InputError("expected a PDU from a transceiver's `received` port") from None


def receipt_pdu(receipt: Receipt, sender: int | None, confirm: bool) -> Pmt:
    meta = {**vars(receipt), "sender": sender, "confirm": confirm}
    return pdu(meta, meta.pop("payload"))


def read_receipt(message: Pmt) -> tuple[int, Receipt]:
    """(the address of the radio that sent the packet, its receipt)."""
    payload, meta = read_payload(message), read_fields(pmt.car(message))
    try:
        return meta["sender"], Receipt(
            meta["ticket"],
            tuple(meta["delivered"]),
            tuple(meta["missed"]),
            payload,
            meta.get("expired", False),
        )
    except (KeyError, TypeError):
        raise InputError("expected a PDU from a transceiver's `receipts` port") from None


def only_says_it_left(receipt: Pmt) -> bool:
    """Whether this PDU is of a packet that left in time, and that no neighbour was asked to confirm."""
    meta = read_fields(pmt.car(receipt))
    return not (meta.get("confirm", True) or meta.get("expired") or meta.get("missed"))


def read_messages(message: Pmt) -> Any:
    """One integer, or a vector or PDU of them. The queue checks their type and range."""
    body = pmt.cdr(message) if pmt.is_pair(message) else message
    if not (pmt.is_integer(body) or pmt.is_uint64(body) or pmt.is_uniform_vector(body)):
        raise InputError("expected an integer, or a vector or PDU of integers")
    return decode(body)


def read_plan(message: Pmt) -> Plan:
    fields = {
        key: int(value) if isinstance(value, bool) else value for key, value in read_fields(message).items()
    }
    counts = {
        key: whole_number(key, fields.get(key), 0, _LARGEST_INDEX) for key in ("epoch", "neighbors", "seed")
    }
    return Plan(
        Mode(whole_number("mode", fields.get("mode"), min(Mode), max(Mode))),
        _clock(fields),
        listening_turn=whole_number("listening_turn", fields.get("listening_turn", 0), 0, 2),
        **counts,
    )


def read_sent(message: Pmt, layout: Layout) -> Sent:
    fields = read_fields(message)
    messages = _array(fields, "messages", np.int64)
    symbols = _array(fields, "symbols", np.int8)
    if len(messages) and (len(messages), len(symbols)) != (layout.frames, layout.slots):
        raise InputError(f"this is not a superframe of profile {layout.profile}; do the two profiles match?")
    return Sent(_clock(fields), symbols, messages)


def slots_pdu(superframe: Superframe) -> Pmt:
    meta = {_SLOTS_KEYS.get(name, name): value for name, value in vars(superframe).items()}
    return pdu(meta, meta.pop("values").astype(np.complex64))


def read_slots(message: Pmt, layout: Layout) -> Superframe:
    fields = _with_data(message, "values")
    shape = layout.frames, layout.profile.slots
    common = _common_fields(fields)
    count = len(common["addresses"])
    # A program that makes its own PDUs may leave these out.
    everyone = np.ones(count, np.uint8)
    powers = np.abs(_array(fields, "gains", complex, count)) ** 2
    fields = {"powers": powers, "wanted": everyone, "vouched": everyone, **fields}
    flags: Fields = {key: _array(fields, key, np.uint8, count) != 0 for key in ("wanted", "vouched")}
    priors: Fields = {
        key: _array(fields, key, complex if key == "gains" else float, count)
        for key in ("gains", "gain_variances", "turns", "turn_variances", "powers")
    }
    for key in OPTIONAL_FIELDS.keys() & fields.keys():
        priors[key] = _array(fields, key, type(OPTIONAL_FIELDS[key]), count)
    for key, values in priors.items():
        if not np.all(values >= 0 if key.endswith(("variances", "powers")) else np.isfinite(values)):
            raise InputError(f"{key} holds a value that is out of range, or not a number")
    priors.update({name: priors.pop(key) for name, key in _SLOTS_KEYS.items()})
    erased = _array(fields, "erased", np.uint8, *shape) != 0
    values = _array(fields, "values", complex, *shape)
    return Superframe(values=values, erased=erased, **common, **priors, **flags)


def decoded_pdu(decoded: Decoded) -> Pmt:
    meta = dict(vars(decoded))
    return pdu(meta, meta.pop("messages").astype(np.uint16))


def read_status(message: Pmt) -> tuple[int | None, Status]:
    """(the radio's address, its status)."""
    fields = read_fields(message)
    try:
        fields["neighbors"] = tuple(Neighbor(**_known(Neighbor, one)) for one in fields["neighbors"])
        fields["warnings"] = tuple(fields["warnings"])
        status = Status(**_known(Status, fields))
    except (KeyError, TypeError):
        raise InputError("expected the status of a transceiver or erasure receiver") from None
    return fields.get("address"), status


def _known(kind: type, fields: Fields) -> Fields:
    return {field.name: fields[field.name] for field in dataclasses.fields(kind) if field.name in fields}


def _with_data(message: Pmt, key: str) -> Fields:
    meta, data = read_pdu(message)
    return {**meta, key: data}


def read_status_time(message: Pmt) -> float:
    return real_number("time", read_fields(message).get("time"), 0, _LARGEST_INDEX)


def _dictionary(value: object) -> Fields:
    if not isinstance(value, dict):
        raise InputError("expected a dictionary")
    return value


def _array(fields: Fields, key: str, kind: type, *shape: int) -> NDArray:
    values = fields.get(key)
    if not isinstance(values, np.ndarray) or not np.can_cast(values.dtype, kind, "same_kind"):
        raise InputError(f"{key} must be a uniform vector of {np.dtype(kind).name}")
    if shape and len(values) != np.prod(shape):
        raise InputError(
            f"{key} must have {np.prod(shape)} entries, not {len(values)}; do the profiles match?"
        )
    return values.astype(kind).reshape(shape or -1)


def _common_fields(fields: Fields) -> Fields:
    addresses = _array(fields, "addresses", np.int64)
    whole_number("the number of addresses", len(addresses), 0, MAX_NEIGHBORS)
    check_addresses(addresses.tolist())
    return {
        "first_frame": whole_number("first_frame", fields.get("first_frame"), 0, _LARGEST_INDEX),
        "start": real_number("start", fields.get("start"), -_LARGEST_INDEX, _LARGEST_INDEX),
        "addresses": addresses,
        **{key: _array(fields, key, float, len(addresses)) for key in ("snr_db", "frequency_offsets")},
    }


def _clock(fields: Fields) -> Clock:
    clock = _dictionary(fields.get("clock"))
    return Clock(
        whole_number("counter", clock.get("counter"), -_LARGEST_INDEX, _LARGEST_INDEX),
        real_number("start", clock.get("start"), -_LARGEST_INDEX, _LARGEST_INDEX),
        real_number("frequency", clock.get("frequency"), -1, 1),
        real_number("stretch", clock.get("stretch"), -0.1, 0.1),
    )
