"""The wide profile's equalised data cells, as PDUs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pmt
from numpy.typing import NDArray

from rodd.codebook import check_address
from rodd.errors import InputError, real_number, whole_number
from rodd.modems.wide.control import NO_MCS
from rodd.modems.wide.frame import data_code
from rodd.modems.wide.mcs import MCS_TABLE
from rodd.modems.wide.receiver import WideDecoded
from rodd.receive.superframe import Decoded

from ._pmts import Pmt, pdu, read_fields, read_pdu


def constellation_pdus(decoded: Decoded) -> Iterator[Pmt]:
    """One for each neighbour that sent data in this superframe, and none on other profiles."""
    for reception in decoded.receptions if isinstance(decoded, WideDecoded) else ():
        if reception and (header := reception.header) and header.rate != NO_MCS:
            code, bits_per_symbol = (
                data_code(header.lanes.bit_count(), header.rate),
                MCS_TABLE[header.rate].bits_per_symbol,
            )
            meta = {
                "source": reception.frame.address,
                "frame": decoded.first_frame,
                "bits": bits_per_symbol,
                "code_rate": code.bits / (code.cells * bits_per_symbol),
                "decoded": reception.data is not None,
            }
            yield pdu(meta, reception.points[-code.cells :].astype(np.complex64))


@dataclass(frozen=True)
class Constellation:
    """Most are never drawn, so the points stay in their message until they are asked for."""

    source: int
    bits: int
    code_rate: float
    decoded: bool
    message: Pmt

    @classmethod
    def read(cls, message: Pmt) -> Constellation:
        if not (pmt.is_pair(message) and pmt.is_c32vector(pmt.cdr(message))):
            raise InputError("expected a PDU from a transceiver's `constellation` port")
        meta = read_fields(pmt.car(message))
        bits = whole_number("bits", meta.get("bits"), 1, 16)
        code_rate = real_number("code_rate", meta.get("code_rate"), 0, 1)
        return cls(check_address(meta.get("source")), bits, code_rate, bool(meta.get("decoded")), message)

    def points(self) -> NDArray[np.complex64]:
        return read_pdu(self.message)[1]
