"""Packets over the wide profile: what a `Node` is made of when its profile is wide."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import replace

from rodd.air.control import Mode
from rodd.air.transmitter import Transmitter
from rodd.codebook import check_addresses
from rodd.errors import InputError, real_number
from rodd.link.delivery import DeliveryRate
from rodd.link.packet_format import check_payload
from rodd.link.packets import Packet
from rodd.receive.neighbors import MAX_NEIGHBORS
from rodd.receive.status import Neighbor, Status
from rodd.receive.superframe import Decoded
from rodd.wide.advice import Audience
from rodd.wide.control import NO_RATE, Header
from rodd.wide.frame import capacity
from rodd.wide.lanes import LANES
from rodd.wide.neighborhood import Neighborhood
from rodd.wide.packets import SEQUENCES, Reassembler
from rodd.wide.rates import RATES
from rodd.wide.receiver import WideDecoded
from rodd.wide.transmitter import WideTransmitter
from rodd.wiring.reception import Reception


class WidePackets:
    """The receiving half, which is all that a listener needs."""

    def __init__(self) -> None:
        # These outlast a neighbour, which may come back from a long stall and repeat packets.
        self._reassembler = functools.lru_cache(MAX_NEIGHBORS)(Reassembler)
        self._deliveries: dict[int, DeliveryRate] = {}

    def receive(self, decoded: Decoded) -> list[Packet]:
        assert isinstance(decoded, WideDecoded)
        self._deliveries = {
            address: self._deliveries.get(address) or DeliveryRate(SEQUENCES)
            for address in decoded.addresses.tolist()
        }
        packets = []
        for row, reception in enumerate(decoded.receptions):
            if reception and reception.data:
                address = reception.frame.address
                quality = float(decoded.snr_db[row]), float(decoded.frequency_offsets[row])
                completed = self._reassembler(address).extend(decoded.first_frame, reception.data)
                for frame, sequence, payload in completed:
                    self._deliveries[address].count(sequence)
                    packets.append(Packet(address, payload, *quality, frame))
        return packets

    def delivery_rate(self, address: int) -> float | None:
        return delivery.value if (delivery := self._deliveries.get(address)) else None


class WidePayload:
    """`min_rate` is in bit/s. `listeners` are the addresses to slow down for, or None for all."""

    def __init__(
        self,
        transmitter: Transmitter,
        reception: Reception,
        min_rate: float = 0.0,
        listeners: Iterable[int] | None = None,
    ) -> None:
        assert isinstance(transmitter, WideTransmitter)
        self._transmitter, self._reception, self._min_rate = transmitter, reception, min_rate
        real_number("min_rate", min_rate, 0, round(capacity(LANES, len(RATES) - 1) * self._bits_a_byte))
        if not (listeners is None or isinstance(listeners, Iterable)):
            raise InputError(f"listeners must be a list of addresses or None, not {listeners!r}")
        chosen = None if listeners is None else frozenset(check_addresses(listeners))
        self._neighborhood = Neighborhood(transmitter.address, self._audience(chosen))
        self._packets = WidePackets()
        transmitter.advice = self._neighborhood.advice()
        transmitter.lone_advice = self._neighborhood.lone_advice()
        reception.on_change.append(self._follow_settings)

    def send(self, payload: bytes) -> None:
        self._transmitter.packets.put(check_payload(payload))

    def receive(self, decoded: Decoded) -> list[Packet]:
        assert isinstance(decoded, WideDecoded)
        transmitter = self._transmitter
        pairs = zip(decoded.controls, decoded.receptions, strict=True)
        heard = dict(zip(decoded.addresses.tolist(), pairs, strict=True))
        self._neighborhood.update(heard, transmitter.busy, round(decoded.start / transmitter.layout.samples))
        transmitter.advice = self._neighborhood.advice()
        return self._packets.receive(decoded)

    def annotate(self, status: Status) -> Status:
        """The same status with every link's rate, and a warning for each that cannot carry data."""
        peers, plan = self._neighborhood.peers, self._transmitter.plan
        masked = {one.address for one in status.neighbors if one.masked_by}
        warnings = [
            f"radio {address} is heard, but too weakly for the slowest wide rate: raise its transmit gain, "
            "or use the bench profile"
            for address, peer in peers.items()
            if peer.margins.rate == NO_RATE and address not in masked
        ]
        rate = None
        if plan.mode == Mode.DATA and (advice := self._transmitter.advice_for(plan)):
            rate = self._rate(advice.header)
            warnings += [
                f"radio {address} cannot decode this radio's data: raise the transmit gain, or lower min_rate"
                for address in self._neighborhood.left_out(advice.header.top_rate)
                if address not in masked
            ]
        neighbors = tuple(map(self._annotated, status.neighbors))
        return replace(status, neighbors=neighbors, warnings=(*status.warnings, *warnings), rate=rate)

    @property
    def _bits_a_byte(self) -> float:
        """Bit/s for a byte in each frame."""
        return 8 * self._transmitter.layout.frame_rate(self._reception.settings.sample_rate)

    def _audience(self, listeners: frozenset[int] | None) -> Audience:
        return Audience(listeners, self._min_rate / self._bits_a_byte)

    def _follow_settings(self) -> None:
        self._neighborhood.audience = self._audience(self._neighborhood.audience.listeners)
        self._transmitter.lone_advice = self._neighborhood.lone_advice()

    def _annotated(self, neighbor: Neighbor) -> Neighbor:
        peer = self._neighborhood.peers.get(neighbor.address)
        header = peer.header if peer else None
        rate = self._rate(header) if header else None
        return replace(neighbor, delivery_rate=self._packets.delivery_rate(neighbor.address), rate=rate)

    def _rate(self, header: Header) -> float:
        return capacity(header.lanes.bit_count(), header.top_rate) * self._bits_a_byte
