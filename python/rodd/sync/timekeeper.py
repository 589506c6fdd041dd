"""One radio's clock and its plan for the transmitter. The rules are in the modules beside this one."""

import math
import zlib
from dataclasses import replace

from rodd.air.burst import Burst, sync_code
from rodd.air.clock import Clock
from rodd.air.control import Mode, Plan, Sent
from rodd.air.layout import (
    CARRIERS,
    QUIET_PERIOD,
    SLOT_SAMPLES,
    SYNC_SLOTS,
    Layout,
    has_sparse_sync,
    is_quiet,
)
from rodd.air.window import BLOCK, Window
from rodd.sync.agreement import SAME_TIME, Agreement, Standing
from rodd.sync.alias import carrier_error
from rodd.sync.audience import Audience
from rodd.sync.echo import Echo
from rodd.sync.evidence import HOLD_SECONDS, Company, Evidence
from rodd.sync.permission import Permission, Stage
from rodd.sync.reach import MAX_DELAY, SPEED_ADVICE, OutOfReach
from rodd.sync.scan import SyncScanner
from rodd.sync.steering import Steering

OVERHANG = MAX_DELAY + 2 * SLOT_SAMPLES  # Samples either side of a superframe into which pulses may stray.

_ALIAS_CHECKS = 4  # Beacon frames, after taking a clock from a sync burst.
# Superframes to listen before starting a network. It differs, so that few start together.
_PATIENCE = (4, 12)
_ECHO_SUPERFRAMES = 6  # in which a receiver notices that its echo has moved
_LOCK_SECONDS = 4.0  # in which it notices that its neighbours have gone


class Timekeeper:
    """For each block of samples: `scan`, then `close` every superframe that is `due`, then `update_plan`."""

    def __init__(
        self, address: int | None, layout: Layout, sample_rate: float, carrier: float, send_alone: bool
    ) -> None:
        self._address, self._layout, self._sample_rate = address, layout, sample_rate
        self._send_alone = send_alone
        code = sync_code(layout.profile)
        self._wide_scanner = SyncScanner(code, sample_rate, None)
        self._agreement = Agreement(layout, sample_rate)
        self._steering = Steering(layout, sample_rate, carrier)
        lone_patience = _ECHO_SUPERFRAMES * layout.samples / sample_rate
        self.permission = Permission(lone_patience if send_alone else _LOCK_SECONDS)
        self._audience = Audience(code)
        self._out_of_reach = OutOfReach(sample_rate)
        self.echo: Echo | None = None
        self.clock: Clock | None = None  # Stated at the next superframe to be closed.
        self.epoch = 0  # Counts the clock's jumps.
        self.plan = Plan()
        self._seed = self._alias_checks = 0
        self._now = 0.0
        self._joined_group_at = -math.inf
        self.retune(carrier)

    def retune(self, carrier: float) -> None:
        self._scanner = SyncScanner(self._wide_scanner.code, self._sample_rate, carrier)
        self._steering.carrier = carrier
        self._carrier_warning: str | None = None

    @property
    def transmits(self) -> bool:
        return self.permission.transmits

    def note_sent(self, sent: Sent) -> None:
        if self.echo:
            self.permission.transmitter_seen(self._now)
            self.echo.note(sent)
            if self.echo.offset is not None:
                self.permission.sent((sent.end + self.echo.offset) / self._sample_rate)

    def interrupt(self) -> None:
        if self.plan.mode == Mode.DATA:
            self.plan = replace(self.plan, mode=Mode.BEACON)
        self.permission.interrupt()

    def scan(self, window: Window, company: Company) -> None:
        """Look through the newest block for the own probe, and for the sync burst of any network."""
        self._now = window.end / self._sample_rate
        if self.echo:
            self.echo.search(window)
        elif self._address is not None:
            # Receiver noise tells apart even radios that were set up alike, and keeps a replay repeatable.
            # Only its signs count, as the last bits depend on the processor and on the order of compiling.
            self._seed = zlib.crc32((window.samples[-BLOCK:].real > 0).tobytes(), self._address)
            self.echo = Echo(self._address, self._seed, self._layout)

        standing = Standing(self.plan.mode >= Mode.BEACON, bool(company.present), self._in_company(company))
        for burst in self._bursts(window, company):
            theirs = self._steering.clock(burst.counter, burst.start, burst.frequency)
            if self.clock and standing.sending:
                delay = self.clock.lead_over(theirs, self._layout)
                self._out_of_reach.note_burst(delay, theirs.frequency - self.clock.frequency, self._now)
            if self._agreement.adopts(burst, theirs, self.clock, standing):
                self._adopt(burst)
                break
        if self.clock is None and self._has_echo() and window.end > self._patience():
            self._found_network(window.end)

    def due(self, end: int) -> Clock | None:
        """The next superframe, if a stream that ends here holds all of it."""
        if not (clock := self.clock):
            return None
        surplus = end - (clock.start + self._layout.slots * clock.slot_length)
        # Between blocks of a flowgraph, the transmitter's report can be overtaken by its own samples.
        late_report = self.echo and self.echo.awaits(clock) and self.plan.mode >= Mode.BEACON
        return clock if surplus >= (self._layout.samples if late_report else OVERHANG) else None

    def own_superframe(self, reports: list[Sent], clock: Clock) -> Sent | None:
        """Of the echo's reports, the one whose beacon belongs to this superframe."""
        for sent in reports:
            in_step = not sent.is_probe and abs(sent.clock.start - clock.start) < 2 * SAME_TIME
            if in_step and sent.symbols[self._layout.beacon_start :].any():
                return sent
        return None

    def close(self, window: Window, own: Sent | None, evidence: Evidence, company: Company) -> bool:
        """Learn from the due superframe and go on to the next; returns whether all own pulses were placed."""
        assert self.clock
        clock, quiet = self.clock, is_quiet(self.clock.counter)
        if not quiet and self._leaves_alias(clock, evidence):
            return False
        self.clock = self._steering.step(clock, evidence.arrivals, self.plan.mode >= Mode.BEACON)
        self._check_carrier(self.clock)
        self._out_of_reach.note_beacons(evidence.arrivals)
        # Until its probe is heard, a radio cannot tell a twin from what its own buffers still hold.
        if not own and (self._has_echo() or not self.transmits):
            conclusive = not quiet and not self._steering.slot_rate.in_doubt
            self.permission.listened(evidence.twin_score, conclusive, self._now)
        if quiet:
            return True
        in_place = not self.permission.echo_in_doubt(self._now)
        if own and self.echo:
            # A beacon under ours cannot be taken out, and would spoil the check.
            if not evidence.hidden_beacon:
                self.echo.check(own, window, evidence.without_beacons)
            in_place = self.echo.in_place
            if in_place:
                self.permission.announced()
        if evidence.arrivals:
            self.permission.in_step(self._now)
            if in_place:
                self.permission.heard_neighbor(clock.start / self._sample_rate)
        if in_place and not (own and own.symbols[:SYNC_SLOTS].any()):
            self._audience.listen(clock, evidence, company, self._now)
        return in_place

    def update_plan(self, company: Company) -> None:
        if not self.echo or self._address is None:
            return
        if self.permission.stage >= Stage.HOLDING and not company.recent:
            self._audience.forget()
        has_audience = self._send_alone or (self._audience.present and company.recent)
        mode = self.permission.advance(
            self._has_echo(), bool(self.clock), company.recent, has_audience, self._now
        )
        offset = self.echo.offset
        self.plan = Plan(
            mode,
            self.clock.delayed(-offset) if self.clock and offset is not None else self.plan.clock,
            self.epoch,
            max(len(company.present), int(self._in_company(company))),
            self._seed,
            self._audience.listening_turn(self._address, company),
            self.echo.heard_until,
        )

    @property
    def knows_own_pulses(self) -> bool:
        return not self.transmits or self._has_echo()

    def warnings(self) -> list[str]:
        warnings = [self._carrier_warning] if self._carrier_warning else []
        if self.permission.has_twin(self._now):
            warnings.append(
                f"duplicate address {self._address}: another radio is using it, so this one stays silent; "
                "give it another address"
            )
        if self.echo and self.echo.fades_too_fast:
            warnings.append(f"too fast: this radio keeps losing its own echo to fast fading; {SPEED_ADVICE}")
        elif self.permission.lacks_echo(self._now):
            warnings.append(
                "no echo: this radio cannot hear its own signal, so it cannot send; "
                "raise the transmit or receive gain, or couple its two ports more closely"
            )
        if out_of_reach := self._out_of_reach.warnings(self._now):
            warnings += out_of_reach
        elif self.permission.stage == Stage.ANNOUNCING and self._audience.overdue(self._now):
            warnings.append(
                "one-way link: the neighbours do not hear this radio, so it holds its queue; raise its "
                "transmit gain, or add its address to their lists of neighbours"
            )
        return warnings

    def _bursts(self, window: Window, company: Company) -> list[Burst]:
        if not (self.clock and company.present) or is_quiet(self.clock.counter):
            # With a fair chance of hearing anyone, allow for a wrong carrier setting.
            return self._wide_scanner.scan_newest(window)
        start = round(self.clock.start)
        ours = (
            range(0) if has_sparse_sync(self.clock.counter) else range(start - SAME_TIME, start + MAX_DELAY)
        )
        return self._scanner.scan_newest(window, ours)

    def _has_echo(self) -> bool:
        return self.echo is not None and self.echo.offset is not None

    def _in_company(self, company: Company) -> bool:
        """A radio that has just gone over to a group counts: its old neighbours may still drown the new."""
        return company.recent or self._now < self._joined_group_at + HOLD_SECONDS

    def _patience(self) -> float:
        shortest, longest = _PATIENCE
        return (shortest + (longest - shortest) * (self._seed % 1024) / 1024) * self._layout.samples

    def _found_network(self, end: int) -> None:
        # Networks that start together must not share a schedule, or each would mask the other.
        counter, delay = divmod(self._seed >> 10, BLOCK)
        self._jump(counter % QUIET_PERIOD, float(end + delay), 0.0)
        self.permission.founded()

    def _adopt(self, burst: Burst) -> None:
        if self.echo and self.clock and self._agreement.shares_carrier(burst, self.clock):
            # Our own network at another time: samples were lost, and the echo has moved too.
            self.echo.lose()
        self._join(burst.counter, burst.start, burst.frequency)
        self._joined_group_at = -math.inf if burst.alone else self._now

    def _leaves_alias(self, clock: Clock, evidence: Evidence) -> bool:
        if not self._alias_checks or not evidence.beacons.any():
            return False
        self._alias_checks -= 1
        heard_at = clock.delayed(evidence.delays[0])
        if error := carrier_error(evidence.cleared, heard_at, self._layout.beacon_start, evidence.beacons):
            upcoming = clock.at(clock.counter + 1, self._layout)
            self._join(upcoming.counter, upcoming.start, clock.frequency + error)
        return bool(error)

    def _join(self, counter: int, start: float, frequency: float) -> None:
        self._jump(counter, start, frequency)
        self.permission.joined(self._now)
        self._alias_checks = _ALIAS_CHECKS

    def _jump(self, counter: int, start: float, frequency: float) -> None:
        self._steering.restart(frequency)
        self._audience.forget()
        self.clock = self._steering.clock(counter, start, frequency)
        self.epoch += 1

    def _check_carrier(self, clock: Clock) -> None:
        rate = self._steering.slot_rate
        # A listener's samples may well come from a crystal other than its tuner's.
        if not (rate.error and rate.settled and self.transmits):
            self._carrier_warning = None
        elif not self._carrier_warning:
            implied = self._steering.implied_carrier(clock)
            cause = "it is wrong here or on a neighbour, or a radio's sample clock has its own crystal"
            if CARRIERS[0] < implied < 2 * CARRIERS[1]:
                cause = f"it suggests roughly {float(f'{implied:.2g}') / 1e6:g} MHz"
            self._carrier_warning = (
                f"the carrier is set to {self._steering.carrier / 1e6:g} MHz, but the neighbours' slot rate "
                f"disagrees: {cause}. This radio follows that rate; set the carrier to what it is tuned to"
            )
