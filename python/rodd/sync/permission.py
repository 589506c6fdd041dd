"""The one state machine that says what a radio may send.

    PROBING -> LISTENING -> ANNOUNCING -> HOLDING -> SENDING

A radio is in the first stage whose condition is not met, so it falls back as far as it must.
"""

import enum
import math

from rodd.air.control import Mode

_BEACONS_TO_LISTEN = 3  # Long enough to hear a radio that already has this address.
_BEACONS_BEFORE_DATA = 5  # Long enough for all the neighbours to learn this one.
_BEACONS_IN_DOUBT = 14  # Long enough to hear the network's bursts, wherever they have moved to.
_TWIN_SCORE, _CLEAR_TWIN_SCORE = 10.0, 18.0  # Phase scores. A clear one is worth a pause, to listen again.
_TWIN_SECONDS = 2.0
_MISSING_ECHO_SECONDS = 3.0
_PROOF_SUPERFRAMES = 3  # Heard after a break. Fewer would resume sooner, and more often out of step.


class Stage(enum.IntEnum):
    PROBING = 0  # until it hears its own echo
    LISTENING = 1  # until it has a clock, and has listened for its own address
    ANNOUNCING = 2  # until its beacons have been on the air, and a neighbour says that it hears someone
    HOLDING = 3  # until its modem is ready, and the link has shown again after any break in the streams
    SENDING = 4


_MODES = (Mode.PROBE, Mode.SILENT, Mode.BEACON, Mode.BEACON, Mode.DATA)


class Permission:
    """Times are seconds of received samples. After a break it waits for proof, or for `patience`."""

    def __init__(self, patience: float = math.inf) -> None:
        self.transmits, self.modem_is_ready = False, True
        self.stage, self._patience = Stage.PROBING, patience
        self._proof = _PROOF_SUPERFRAMES
        self._fresh_from = -math.inf  # when the first samples that were made after a break come back
        self._probing_since = math.inf
        self._echo_lost_at = self._in_step_at = -math.inf
        self._beacons_listened = self._beacons_sent = 0
        self._twin_heard_twice = False
        self._twin_heard_at = -math.inf

    def transmitter_seen(self, now: float) -> None:
        if not self.transmits:
            self.transmits, self._probing_since = True, now

    def interrupt(self) -> None:
        """Samples may have been lost, or the radio has moved, so its lock may be only a memory."""
        self._proof, self._fresh_from, self.stage = 0, math.inf, min(self.stage, Stage.HOLDING)

    def sent(self, heard_at: float) -> None:
        """Something that was made just now will be in the received samples by this time."""
        self._fresh_from = min(self._fresh_from, heard_at)

    def heard_neighbor(self, began: float) -> None:
        """In a superframe that began at this time, and in which the own echo was in its place."""
        self._proof += self.stage == Stage.HOLDING and began >= self._fresh_from

    def in_step(self, now: float) -> None:
        """A neighbour was where the clock says."""
        self._in_step_at = now

    def joined(self, now: float) -> None:
        self.in_step(now)
        self._beacons_listened = self._beacons_sent = 0

    def founded(self) -> None:
        self._beacons_listened = _BEACONS_TO_LISTEN

    def listened(self, twin_score: float, conclusive: bool, now: float) -> None:
        """One beacon frame went by in which this radio was silent."""
        if twin_score > _TWIN_SCORE:
            # A neighbour's beacon can resemble ours, but not twice: each superframe permutes the addresses.
            self._twin_heard_twice, self._twin_heard_at = now < self._twin_heard_at + _TWIN_SECONDS, now
            if twin_score > _CLEAR_TWIN_SCORE:
                self._beacons_listened = 0
        else:
            self._beacons_listened += conclusive

    def announced(self) -> None:
        """An own beacon has been on the air."""
        self._beacons_sent += 1

    def advance(
        self, has_echo: bool, has_clock: bool, had_company: bool, has_audience: bool, now: float
    ) -> Mode:
        if not has_echo:
            if self.stage != Stage.PROBING:
                self._probing_since = self._echo_lost_at = now
                self._beacons_listened = min(self._beacons_listened, _BEACONS_TO_LISTEN)
            self.stage, self._beacons_sent = Stage.PROBING, 0
        elif not has_clock or self._must_listen(had_company) or self.has_twin(now):
            self.stage, self._beacons_sent = Stage.LISTENING, 0
        elif not has_audience or self._beacons_sent < _BEACONS_BEFORE_DATA:
            self.stage = Stage.ANNOUNCING
        else:
            is_proven = self._proof >= _PROOF_SUPERFRAMES or now > self._fresh_from + self._patience
            self.stage = Stage.SENDING if is_proven and self.modem_is_ready else Stage.HOLDING
        return _MODES[self.stage]

    def echo_in_doubt(self, now: float) -> bool:
        """Own pulses may be anywhere in the samples, unerased. A lasting lack of echo is harmless."""
        return self.stage == Stage.PROBING and now < self._echo_lost_at + _MISSING_ECHO_SECONDS

    def lacks_echo(self, now: float) -> bool:
        return self.stage == Stage.PROBING and now > self._probing_since + _MISSING_ECHO_SECONDS

    def has_twin(self, now: float) -> bool:
        return self._twin_heard_twice and now < self._twin_heard_at + _TWIN_SECONDS

    def _must_listen(self, had_company: bool) -> bool:
        # What moved the echo may have moved the network too, and own sync bursts would then hide theirs.
        in_doubt = had_company and self._in_step_at < self._echo_lost_at
        return self._beacons_listened < _BEACONS_TO_LISTEN + in_doubt * _BEACONS_IN_DOUBT
