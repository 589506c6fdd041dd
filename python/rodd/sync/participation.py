"""When a radio may send what: probe, listen, announce itself, and only then data."""

import math

from rodd.air.control import Mode

_BEACONS_TO_LISTEN = 3  # Long enough to hear a radio that already has this address.
_BEACONS_BEFORE_DATA = 5  # Long enough for all the neighbours to learn this one.
_BEACONS_IN_DOUBT = 14  # Long enough to hear the network's bursts, wherever they have moved to.
_TWIN_SCORE, _CLEAR_TWIN_SCORE = 10.0, 18.0  # Phase scores. A clear one is worth a pause, to listen again.
_TWIN_SECONDS = 2.0
_MISSING_ECHO_SECONDS = 3.0


class Participation:
    def __init__(self) -> None:
        self.transmits = False
        self._mode = Mode.PROBE
        self._probing_since = math.inf
        self._echo_lost_at = self._in_step_at = -math.inf
        self._beacons_listened = self._beacons_sent = 0
        self._twin_heard_twice = False
        self._twin_heard_at = -math.inf

    def transmitter_seen(self, now: float) -> None:
        if not self.transmits:
            self.transmits, self._probing_since = True, now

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
            if self._mode != Mode.PROBE:
                self._probing_since = self._echo_lost_at = now
                self._beacons_listened = min(self._beacons_listened, _BEACONS_TO_LISTEN)
            self._mode, self._beacons_sent = Mode.PROBE, 0
        elif not has_clock or self._must_listen(had_company) or self.has_twin(now):
            self._mode, self._beacons_sent = Mode.SILENT, 0
        else:
            self._mode = (
                Mode.DATA if has_audience and self._beacons_sent >= _BEACONS_BEFORE_DATA else Mode.BEACON
            )
        return self._mode

    def echo_in_doubt(self, now: float) -> bool:
        """Own pulses may be anywhere in the samples, unerased. A lasting lack of echo is harmless."""
        return self._mode == Mode.PROBE and now < self._echo_lost_at + _MISSING_ECHO_SECONDS

    def lacks_echo(self, now: float) -> bool:
        return self._mode == Mode.PROBE and now > self._probing_since + _MISSING_ECHO_SECONDS

    def has_twin(self, now: float) -> bool:
        return self._twin_heard_twice and now < self._twin_heard_at + _TWIN_SECONDS

    def _must_listen(self, had_company: bool) -> bool:
        # What moved the echo may have moved the network too, and own sync bursts would then hide theirs.
        in_doubt = had_company and self._in_step_at < self._echo_lost_at
        return self._beacons_listened < _BEACONS_TO_LISTEN + in_doubt * _BEACONS_IN_DOUBT
