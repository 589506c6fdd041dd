"""The receiving half of a link: from what a modem heard to the packets that the user gets."""

from __future__ import annotations

from rodd.link.call_sign import CALL_SIGN
from rodd.link.cipher import Cipher, WrongKeyError, in_the_clear
from rodd.link.forwarder import Forwarder
from rodd.link.header import AUTHENTICATED, ENCRYPTED, REPEAT, Body, Heard, MalformedError, Repeat
from rodd.link.inbox import Inbox
from rodd.link.medium import Incoming, air_time
from rodd.link.neighbors import NeighborRecord, Neighbors
from rodd.link.packets import MAX_PAYLOAD, Packet
from rodd.link.sender import Sender
from rodd.link.settings import LinkSettings
from rodd.link.topics import NewestUpdates, Tag

# Seconds for which a packet waits for an earlier one, besides that one's air time. A sender says when it has
# given up, so the first matters only when the sender has gone. The second is for IP.
_HOLD, _BRIEF_HOLD = 10.0, 4.0

_WRONG_KEY = "packets from {} fail the group key's check, and are dropped: give every radio the same key"
_NO_KEY_THERE = "{} sends without the group key, so its packets are dropped: give it the key"
_NO_KEY_HERE = "{} sends under a group key, which this radio lacks: give it with --key"
_UNREADABLE = "{} sends link headers that this version cannot read: run the same gr-rodd on all"
_ENCRYPTS = "{} encrypts, so this radio, which may not, relays none of its packets: set all radios alike"
_IN_THE_CLEAR = "{} does not encrypt, so it relays nothing that is encrypted: set all radios alike"


class Intake:
    """Its caller holds the link's lock. `address` is None for a radio that only listens."""

    def __init__(
        self,
        address: int | None,
        settings: LinkSettings,
        cipher: Cipher | None,
        inbox: Inbox,
        neighbors: Neighbors,
        sender: Sender,
    ) -> None:
        self._address, self._settings, self._cipher = address, settings, cipher
        self._inbox, self._neighbors, self._sender = inbox, neighbors, sender
        self.forwarder = Forwarder(address or 0, settings, inbox, sender)
        self._newest = NewestUpdates()

    def take(self, arrival: Incoming) -> list[Packet]:
        medium, packets = self._sender.medium, []
        neighbor = self._neighbors.note(arrival.via, arrival.snr_db, medium.sequences, self._sender.now)
        is_readable = True
        try:
            if data := self._unseal(arrival, neighbor):
                packets = self._read(arrival, data, neighbor)
                neighbor.complaint = self._mismatch(neighbor)
        except _UnreadableError as error:
            neighbor.complaint, is_readable = str(error), False
        except (WrongKeyError, MalformedError) as error:
            neighbor.complaint, is_readable = (
                _WRONG_KEY if isinstance(error, WrongKeyError) else _UNREADABLE,
                False,
            )
        if not arrival.is_repeat:
            neighbor.delivery.count(arrival.sequence, is_readable)
        return packets

    def _mismatch(self, neighbor: NeighborRecord) -> str | None:
        if self._settings.hops == 1 or neighbor.encrypts in (None, self._settings.encrypt):
            return None
        return _IN_THE_CLEAR if self._settings.encrypt else _ENCRYPTS

    def _unseal(self, arrival: Incoming, neighbor: NeighborRecord) -> bytes | None:
        """None for what is dropped with no complaint."""
        is_sealed = arrival.has_header and arrival.data[0] in (AUTHENTICATED, ENCRYPTED)
        if self._cipher and is_sealed:
            if data := self._cipher.open(arrival.via, arrival.data):
                neighbor.encrypts = arrival.data[0] == ENCRYPTED
            return data
        if not (self._cipher or is_sealed):
            return arrival.data
        # A radio that sends could not answer, so only a listener reads what is in the clear.
        if is_sealed and self._address is None and (clear := in_the_clear(arrival.data)):
            return clear
        if not CALL_SIGN.fullmatch(arrival.data):
            raise _UnreadableError(_NO_KEY_HERE if is_sealed else _NO_KEY_THERE)
        return None

    def _read(self, arrival: Incoming, data: bytes, neighbor: NeighborRecord) -> list[Packet]:
        if arrival.has_header and data[0] != REPEAT:
            return self._read_body(arrival, Body.parse(data), neighbor)
        recent, sequence, superframe = (
            self._neighbors.recent(arrival.via),
            arrival.sequence,
            arrival.superframe,
        )
        if arrival.has_header:
            repeat = Repeat.parse(data)
            sequence = repeat.sequence % self._sender.medium.sequences
            superframe, data = repeat.superframe, repeat.payload
        elif len(data) > MAX_PAYLOAD:
            raise MalformedError
        is_repeat = arrival.has_header or arrival.is_repeat
        if is_repeat and recent.has(sequence, data, None if arrival.is_repeat else superframe):
            return []
        recent.note(sequence, data, superframe)
        return [Packet(arrival.via, data, arrival.snr_db, arrival.frequency_offset, arrival.frame)]

    def _read_body(self, arrival: Incoming, body: Body, neighbor: NeighborRecord) -> list[Packet]:
        via, flood, sender, now = arrival.via, body.flood, self._sender, self._sender.now
        # The report comes first: it may say that the acknowledgements are not a relay's.
        if body.report:
            self._read_report(via, body.report, neighbor)
        for ack in body.acks:
            if sender.repair.acknowledge(via, ack, now) and ack.origin == self._address:
                neighbor.note_hearing(True, now)
        if not body.payload:
            return []
        name = flood.origin if flood else via, body.number
        if flood:
            sender.repair.heard(via, name, now)
            if flood.origin == self._address:
                return []
            if (tag := Tag.of(body)) and not self._newest.admit(flood.origin, tag.topic, body.number):
                return []
            is_secret = arrival.data[0] == ENCRYPTED
            if self._address is not None and not self.forwarder.consider(via, body, flood, is_secret):
                return []
        elif body.confirm and self._inbox.is_overtaken(name):
            return []  # It is not acknowledged, so its sender's receipt says that it was missed.
        is_asked = self._address is not None and (body.confirm or self._address in body.asked)
        if is_asked:
            self._inbox.owe_ack(name)
        quality = arrival.snr_db, arrival.frequency_offset, arrival.frame
        packet = Packet(name[0], body.payload, *quality, via, flood.hops if flood else 1)
        hold, longest = (_HOLD, MAX_PAYLOAD) if body.confirm else (_BRIEF_HOLD, len(body.payload))
        until = now + hold + 2 * air_time(sender.medium, longest)
        return self._inbox.accept(name, packet, body.follows * is_asked, until, is_strict=body.confirm)

    def _read_report(self, via: int, report: tuple[Heard, ...], neighbor: NeighborRecord) -> None:
        sender = self._sender
        if sender.relays.note_report(via, report, sender.now):
            neighbor.has_refused = False
            if self._address is not None:
                neighbor.note_hearing(any(one.address == self._address for one in report), sender.now)
        else:
            neighbor.has_refused = True
            sender.lose_relay(via)


class _UnreadableError(Exception):
    """Its text is the complaint."""
