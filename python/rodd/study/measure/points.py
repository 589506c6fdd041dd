"""A point of an experiment: one value of every setting."""

from __future__ import annotations

import dataclasses
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rodd.air.layout import CARRIERS, SAMPLE_RATES
from rodd.codebook import CodebookMaker
from rodd.decode.decoder import Algorithm
from rodd.errors import InputError, real_number, whole_number
from rodd.link.packets import MAX_PAYLOAD
from rodd.modems.bursts.schedule import Schedule, Tdma
from rodd.modems.bursts.text import parse_access
from rodd.node import FrameNode, Node
from rodd.plugins import label_of
from rodd.profile import Profile
from rodd.radio.pluto import facts
from rodd.sim.channel import Channel
from rodd.sim.scenario import MAX_RADIOS, Scenario
from rodd.sim.scenario.scenario import MAX_SNR_DB
from rodd.sim.stdma.modem import NAME as STDMA
from rodd.sim.stdma.modem import BurstModel
from rodd.sim.stdma.network import check_scenario
from rodd.sim.traffic import (
    DEADLINE,
    NUMBER_BYTES,
    FrameTraffic,
    PacketTraffic,
    PublishedTraffic,
    SaturatingTraffic,
    Traffic,
)
from rodd.study.measure.results import PACKET_PARAMETERS
from rodd.study.measure.scenarios import ROOM, base_scenario, changed
from rodd.study.ranges import combine
from rodd.study.rows import format_value

TRIALS, SECONDS = 5, 1.0
SIZE, INTERVAL = 24, 0.1
SETTLE_SIMULATED, SETTLE_RADIOS = 4.0, 1.5
SETTLE_ADAPTING = 1.5  # Seconds more, where senders must find their rates.

_MAX_SECONDS = 3600.0
_RADIO_SETTINGS = ("carrier", "sample_rate")
_COPIED = ("access", "schedule", "tx_gain", "rx_gain", "trials", "seconds", "settle", "seed")


@dataclass(frozen=True)
class Point:
    """Build it with `make_point`. On radios it has no `scenario`."""

    scenario: Scenario | None
    scenario_name: str | None
    changes: tuple[tuple[str, Any], ...]
    addresses: tuple[int, ...]
    profile: Profile
    carrier: float
    sample_rate: float
    access: str  # as it was asked for
    schedule: str  # in full, as a node is given it
    algorithm: Algorithm | None
    codebook: CodebookMaker | None
    tx_gain: float
    rx_gain: float | None
    trials: int
    seconds: float
    settle: float
    seed: int | None
    size: int | None = None  # of each packet, or None for a bare message in every frame
    interval: float | None = None  # or 0 for as many as each radio will send
    sample: int | None = None  # how many radios decode, or None for all
    publish: bool | None = None  # True, or None for packets that queue
    min_snr: float | None = None  # of the links that are scored
    air: str = "simulated"  # or "model", "radios" or "emulated"
    record: Path | None = None  # the folder for each trial's samples

    @property
    def model(self) -> BurstModel | None:
        """The modem, if the point is for the model of STDMA, which has no nodes and no waveform."""
        return BurstModel.parse(self.schedule, self.sample_rate) if self.access.startswith(STDMA) else None

    def node(self, address: int) -> Any:
        return (Node if self.size else FrameNode)(
            address, None, self.sample_rate, self.carrier, self.profile,
            access=self.schedule, algorithm=self.algorithm or "bp", codebook=self.codebook,
        )  # fmt: skip

    @property
    def deadline(self) -> float:
        """Seconds in which something must arrive, to count."""
        return DEADLINE if self.size else math.inf

    def traffic(self, node: Any, start: float = 0.0, latency: float = 0.0) -> Traffic:
        """What `node` is given to send. Packets begin at `start`; frames wait `latency` in its buffers."""
        if not self.size:
            return FrameTraffic(node, latency)
        if not self.interval:
            return SaturatingTraffic(node, self.size, start)
        return (PublishedTraffic if self.publish else PacketTraffic)(node, self.size, self.interval, start)

    def parameters(self) -> dict[str, Any]:
        """Flat, as in a result row. Code appears only as a label, from which nothing is ever loaded."""
        changes = {key: _plain(value) for key, value in self.changes}
        return {
            "air": self.air,
            "scenario": self.scenario_name,
            "scenario_digest": self.scenario and _digest(self.scenario),
            "changes": " ".join(f"{key}={format_value(value)}" for key, value in changes.items()) or None,
            **changes,
            "radios": len(self.addresses),
            "profile": str(self.profile),
            "algorithm": self.algorithm and label_of(self.algorithm),
            "codebook": self.codebook and label_of(self.codebook),
            **{name: getattr(self, name) for name in (*_RADIO_SETTINGS, *_COPIED, *PACKET_PARAMETERS)},
        }


def make_point(
    scenario: Scenario | str | None = ROOM,
    *,
    radios: int | None = None,
    profile: Profile | str | None = None,
    access: str = "rodd",
    algorithm: Algorithm = "bp",
    codebook: CodebookMaker | None = None,
    tx_gain: float = facts.DEFAULT_TRANSMIT_GAIN,
    rx_gain: float | None = None,
    trials: int = TRIALS,
    seconds: float = SECONDS,
    settle: float | None = None,
    seed: int = 1,
    size: int | None = None,
    interval: float | None = None,
    sample: int | None = None,
    publish: bool = False,
    min_snr: float | None = None,
    **changes: Any,
) -> Point:
    """Check the settings, which docs/measure-reference.md describes. `changes` are to the scenario.

    With `scenario` None the point is for real radios, with the addresses 1 to `radios`.
    """
    if scenario is None:
        addresses = list(range(1, whole_number("radios", radios, 2, MAX_RADIOS) + 1))
        given = {name for name, value in (("sample", sample), ("min_snr", min_snr)) if value is not None}
        if simulated := sorted({*changes, *given} - set(_RADIO_SETTINGS)):
            raise InputError(f"{simulated[0]} belongs to simulated air, and cannot be set on radios")
        air, chosen = None, Profile.parse(profile or "bench")
        carrier, sample_rate = changes.pop("carrier", None), changes.pop("sample_rate", 1e6)
        rx_gain = facts.DEFAULT_RECEIVE_GAIN if rx_gain is None else real_number("rx_gain", rx_gain, -10, 80)
    else:
        if rx_gain is not None:
            raise InputError("rx_gain is for radios; on simulated air it would change no SNR")
        air = changed(base_scenario(scenario, radios), changes)
        air = dataclasses.replace(air, profile=Profile.parse(profile or air.profile))
        addresses, chosen, carrier, sample_rate = air.addresses, air.profile, air.carrier, air.sample_rate
    size, interval = _packets(chosen, size, interval, publish)
    if sample is not None and chosen.is_wide:
        raise InputError("on the wide profile every radio must decode, so leave out sample")
    seed, access = whole_number("seed", seed, 0, 2**31), access.strip().lower()
    schedule: Schedule | BurstModel | None
    if access.startswith(STDMA):
        schedule = _burst_model(access, air, size, interval)
    else:
        schedule = _turns(addresses, air) if access == "tdma" else parse_access(access, chosen)
    default_settle = SETTLE_SIMULATED if air else SETTLE_RADIOS
    default_settle += SETTLE_ADAPTING * (publish or (chosen.is_wide and not air))
    point = Point(
        air, "custom" if isinstance(scenario, Scenario) else scenario, tuple(changes.items()),
        tuple(addresses), chosen,
        real_number("the carrier in hertz", carrier, *CARRIERS),
        real_number("the sample rate", sample_rate, *SAMPLE_RATES),
        access, str(schedule or "rodd"), None if schedule else algorithm, None if schedule else codebook,
        real_number("tx_gain", tx_gain, facts.QUIETEST_TRANSMIT_GAIN, 0), rx_gain,
        whole_number("trials", trials, 1, 10_000), real_number("seconds", seconds, 0.2, _MAX_SECONDS),
        real_number("settle", default_settle if settle is None else settle, 0, _MAX_SECONDS),
        seed if air else None, size, interval,
        None if sample is None else whole_number("sample", sample, 1, MAX_RADIOS), publish or None,
        None if min_snr is None else real_number("min_snr", min_snr, -MAX_SNR_DB, MAX_SNR_DB),
        "model" if access.startswith(STDMA) else "simulated" if air else "radios",
    )  # fmt: skip
    # What a node would refuse is refused before any work.
    for address in [] if point.model else addresses if isinstance(schedule, Tdma) else addresses[:1]:
        point.node(address)
    return point


def make_points(values: Mapping[str, Sequence[Any]]) -> list[Point]:
    """Every combination of the values of `make_point`'s arguments, once each; the last varies fastest."""
    return combine(make_point, values)


def _packets(
    profile: Profile, size: int | None, interval: float | None, publish: bool
) -> tuple[int | None, float | None]:
    if size is None and interval is None and not publish:
        if profile.is_wide:
            raise InputError(
                "measurements on the wide profile need packets: give a size too, as in --size 24"
            )
        return None, None
    size = whole_number("size", SIZE if size is None else size, NUMBER_BYTES, MAX_PAYLOAD)
    if interval == 0 and publish:
        raise InputError("updates are published at an interval, so give one above 0")
    if interval == 0:
        return size, 0.0
    return size, real_number("interval, unless it is 0,", interval or INTERVAL, 0.001, _MAX_SECONDS)


def _burst_model(access: str, air: Scenario | None, size: int | None, interval: float | None) -> BurstModel:
    if air is None or size is None or interval is None:
        raise InputError("stdma is a model of packets on simulated air: give --size 24, and no --uri")
    model = BurstModel.parse(access, air.sample_rate)
    model.frame(size, interval)
    check_scenario(air)
    return model


def _turns(addresses: list[int], scenario: Scenario | None) -> Tdma:
    """As a planner with a map would share them out. Radios that move might meet anyone."""
    if scenario is None or any(radio.velocity for radio in scenario.radios):
        return Tdma(tuple((address,) for address in addresses))
    channel = Channel(dataclasses.replace(scenario, interferers=(), events=()))
    return Tdma.planned(
        {
            address: {addresses[other] for other in row.nonzero()[0]} - {address}
            for address, row in zip(addresses, channel.connected, strict=True)
        }
    )


def _digest(scenario: Scenario) -> str:
    # A key that a later version added must not change it, or stored results would no longer be found.
    text = repr(scenario).replace(", overload_recovery=0.0", "")
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _plain(value: Any) -> Any:
    return "..".join(map(format_value, value)) if isinstance(value, tuple) else value
