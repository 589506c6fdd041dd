"""What is simulated: radios, links, interferers and timed events. docs/scenarios.md describes each field."""

from __future__ import annotations

import itertools
import os
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from rodd.air.layout import check_radio_settings, layout_of
from rodd.codebook import check_address, check_addresses
from rodd.errors import InputError, real_number, whole_number
from rodd.profile import Profile
from rodd.sim.scenario.trajectory import MAX_COORDINATE, MAX_SPEED, Trajectory

MAX_RADIOS = 128
MAX_DURATION = 86_400.0
MAX_DELAY = 1e-4
MAX_DOPPLER = 1e4
MAX_SNR_DB = 100
MAX_PATHS = 24
MAX_INTERFERERS = 32
CAPTURE_RATES = (1e3, 1e9)
DOPPLER = 1.0
RICE_FACTOR = 10.0
ONE_PATH = ((0.0, 0.0),)
RADIO_EVENTS = ("join", "leave", "underrun", "overflow")
LINK_EVENTS = ("connect", "disconnect")

Spread = float | tuple[float, float]  # A value, or the range that each run draws it from.
Paths = tuple[tuple[float, float], ...]  # (extra delay in seconds, dB) of each

_ADDED = {"added": True}  # marks a field that a later version of the format added
_BUDGET_LIMITS = {"power_dbm": (-100, 60), "antenna_dbi": (-50, 50), "noise_dbm": (-200, 0)}
# What each type of interferer needs, and what else it takes.
_INTERFERER_KEYS = {
    "tone": ((), ("frequency", "drift")),
    "bursts": (("duration", "period"), ("frequency", "bandwidth")),
    "capture": (("file",), ("frequency", "sample_rate", "format")),
}


class _StableRepr:
    """Stored results are found by a digest of the repr, so an added field shows only once it is used."""

    def __repr__(self: Any) -> str:
        shown = (
            f"{each.name}={getattr(self, each.name)!r}"
            for each in fields(self)
            if not each.metadata.get("added") or getattr(self, each.name) != each.default
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def pick(spread: Spread, rng: np.random.Generator) -> float:
    # Always one draw, so that fixing one value leaves the others of a seed as they were.
    low, high = spread if isinstance(spread, tuple) else (spread, spread)
    return float(rng.uniform(low, high))


def _check_spread(owner: object, name: str, lowest: float, highest: float) -> None:
    value = getattr(owner, name)
    if not isinstance(value, list | tuple):
        object.__setattr__(owner, name, real_number(name, value, lowest, highest))
    elif len(value) == 2:
        object.__setattr__(
            owner, name, tuple(sorted(real_number(name, end, lowest, highest) for end in value))
        )
    else:
        raise InputError(f"{name} must be a number or a range [low, high], not {value!r}")


def _check_pair(owner: object) -> None:
    pair = getattr(owner, "between", None)
    if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"between must be two different addresses such as [1, 2], not {pair!r}")
    object.__setattr__(owner, "between", tuple(sorted(check_address(address) for address in pair)))


def _check_vector(owner: object, name: str, limit: float) -> None:
    value = getattr(owner, name)
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        raise InputError(f"{name} must be [x, y] or [x, y, z], not {value!r}")
    object.__setattr__(owner, name, tuple(real_number(name, part, -limit, limit) for part in value))


def _check_paths(owner: Link | Scenario) -> None:
    paths = owner.paths
    if not (
        isinstance(paths, list | tuple)
        and 1 <= len(paths) <= MAX_PATHS
        and all(isinstance(path, list | tuple) and len(path) == 2 for path in paths)
    ):
        raise InputError(
            f"paths must be 1 to {MAX_PATHS} pairs of seconds and dB, such as [[0, 0], [2e-6, -4]], "
            f"not {paths!r}"
        )
    checked = tuple(
        (real_number("a delay in paths", delay, 0, MAX_DELAY), real_number("a dB in paths", db, -100, 100))
        for delay, db in paths
    )
    object.__setattr__(owner, "paths", checked)


def _check_fading(owner: Link | Scenario, optional: bool) -> None:
    for name, highest in (("doppler", MAX_DOPPLER), ("rice_factor", 1e9)):
        if not optional or getattr(owner, name) is not None:
            real_number(name, getattr(owner, name), 0, highest)
    if not optional or owner.shift is not None:
        _check_spread(owner, "shift", -MAX_DOPPLER, MAX_DOPPLER)
    if not optional or owner.paths is not None:
        _check_paths(owner)


def _check_budget(owner: Radio | Scenario) -> bool:
    """Returns whether it has any of the keys of a link budget."""
    given = [name for name in _BUDGET_LIMITS if getattr(owner, name, None) is not None]
    for name in given:
        real_number(name, getattr(owner, name), *_BUDGET_LIMITS[name])
    return bool(given)


@dataclass(frozen=True, repr=False)
class Radio(_StableRepr):
    """One simulated radio. Its fields are the keys of a scenario file's `[[radio]]` (docs/scenarios.md)."""

    address: int
    start: Spread = (0.0, 0.5)  # seconds
    ppm: Spread = (-25.0, 25.0)
    drift: float = 0.01  # ppm a second; each run draws its sign
    latency: Spread = (0.005, 0.2)  # seconds from a transmit sample being made to its leaving
    echo_db: Spread = (30.0, 70.0)  # its own full-scale signal over its noise
    # Noise in 1 Hz over a full-scale signal. A Pluto's floor is -157 dBm/Hz, and its output about +7 dBm.
    transmit_noise_db: float = -164.0
    position: tuple[float, ...] | None = None  # metres, at time zero
    velocity: tuple[float, ...] | None = None  # metres a second
    turn_after: float | None = None  # seconds after which it turns back, again and again
    # The time constant of its receiver's gain after clipping.
    overload_recovery: float = field(default=0.0, metadata=_ADDED)
    # In place of a position and a velocity.
    trajectory: Trajectory | None = field(default=None, metadata=_ADDED)
    power_dbm: float | None = field(default=None, metadata=_ADDED)  # None, here and below, is the scenario's
    antenna_dbi: float | None = field(default=None, metadata=_ADDED)

    def __post_init__(self) -> None:
        check_address(self.address)
        _check_spread(self, "start", 0, MAX_DURATION)
        _check_spread(self, "ppm", -100, 100)
        real_number("drift", self.drift, 0, 20)
        _check_spread(self, "latency", 0.001, 1)
        _check_spread(self, "echo_db", -100, 130)
        real_number("overload_recovery", self.overload_recovery, 0, 1)
        real_number("transmit_noise_db", self.transmit_noise_db, -300, -60)
        for name, needed in (("velocity", "position"), ("turn_after", "velocity")):
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise InputError(f"{name} needs a {needed} too")
        if self.position is not None:
            _check_vector(self, "position", MAX_COORDINATE)
        if self.velocity is not None:
            _check_vector(self, "velocity", MAX_SPEED)
        if self.turn_after is not None:
            real_number("turn_after", self.turn_after, 0.1, MAX_DURATION)
        if self.trajectory is not None and (self.position or not isinstance(self.trajectory, Trajectory)):
            raise InputError("trajectory must be a Trajectory, and takes the place of position")
        _check_budget(self)

    @property
    def placed(self) -> bool:
        return self.position is not None or self.trajectory is not None

    @property
    def top_speed(self) -> float:
        """In metres a second."""
        return self.trajectory.top_speed if self.trajectory else float(np.linalg.norm(self.velocity or 0.0))


@dataclass(frozen=True, repr=False)
class Link(_StableRepr):
    """The air between two radios. Its fields are the keys of a scenario file's `[[link]]`."""

    between: tuple[int, int]
    snr_db: Spread = (10.0, 35.0)  # a full-scale signal over the noise in one sample
    delay: Spread = (0.0, 1e-6)  # seconds
    doppler: float | None = None  # None, here and below, is the scenario's
    rice_factor: float | None = None
    paths: Paths | None = None
    shift: Spread | None = field(default=None, metadata=_ADDED)

    def __post_init__(self) -> None:
        _check_pair(self)
        _check_spread(self, "snr_db", -MAX_SNR_DB, MAX_SNR_DB)
        _check_spread(self, "delay", 0, MAX_DELAY)
        _check_fading(self, optional=True)


@dataclass(frozen=True)
class Interferer:
    """A tone, bursts or a capture on the air. Its fields are the keys of an `[[interferer]]`."""

    type: str
    level_db: Spread  # power over the noise in one sample, drawn for each radio
    frequency: Spread | None = None  # Hz from the scenario's carrier
    drift: Spread | None = None  # Hz a second
    duration: float | None = None  # seconds of each burst
    period: float | None = None
    bandwidth: float | None = None
    file: str | os.PathLike[str] | None = None
    radios: tuple[int, ...] | None = None  # who hears it; None is everyone
    sample_rate: float | None = None  # of a capture that does not state its own
    format: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.type, str) or self.type not in _INTERFERER_KEYS:
            raise InputError(f"type must be one of {', '.join(_INTERFERER_KEYS)}, not {self.type!r}")
        needed, optional = _INTERFERER_KEYS[self.type]
        for name in (
            "frequency",
            "drift",
            "duration",
            "period",
            "bandwidth",
            "file",
            "sample_rate",
            "format",
        ):
            if name not in optional and (getattr(self, name) is None) == (name in needed):
                raise InputError(f"{name} is {'needed for' if name in needed else 'not used by'} {self.type}")
        _check_spread(self, "level_db", -100, 100)
        for name in ("frequency", "drift"):
            if getattr(self, name) is not None:
                _check_spread(self, name, -1e8, 1e8)
        if self.type == "bursts":
            self._check_bursts()
        if self.type == "capture":
            self._check_capture()
        if self.radios is not None:
            if not isinstance(self.radios, list | tuple) or not self.radios:
                raise InputError(f"radios must be a list of addresses such as [1, 2], not {self.radios!r}")
            object.__setattr__(self, "radios", tuple(check_address(address) for address in self.radios))

    def _check_capture(self) -> None:
        if not (self.file and isinstance(self.file, str | os.PathLike)) or "\0" in str(self.file):
            raise InputError(f"file must be the path of a capture, not {self.file!r}")
        if self.sample_rate is not None:
            real_number("sample_rate", self.sample_rate, *CAPTURE_RATES)

    def _check_bursts(self) -> None:
        period = real_number("period", self.period, 1e-5, MAX_DURATION)
        real_number("duration", self.duration, 1e-6, period)
        if self.bandwidth is not None:
            real_number("bandwidth", self.bandwidth, 1e3, 1e8)
        elif self.frequency is not None:
            raise InputError("bursts with a frequency need a bandwidth too")


@dataclass(frozen=True)
class Event:
    """Something that happens to a radio or a link. Its fields are the keys of an `[[event]]`."""

    time: float
    type: str
    radio: int | None = None
    between: tuple[int, int] | None = None
    duration: float | None = None

    def __post_init__(self) -> None:
        real_number("time", self.time, 0, MAX_DURATION)
        if self.type not in RADIO_EVENTS + LINK_EVENTS:
            raise InputError(
                f"type must be one of {', '.join(RADIO_EVENTS + LINK_EVENTS)}, not {self.type!r}"
            )
        needed = {"between" if self.type in LINK_EVENTS else "radio"}
        if self.type in ("underrun", "overflow"):
            needed.add("duration")
        for name in ("radio", "between", "duration"):
            if (getattr(self, name) is None) == (name in needed):
                raise InputError(f"{name} is {'needed for' if name in needed else 'not used by'} {self.type}")
        if self.between is not None:
            _check_pair(self)
        if self.radio is not None:
            check_address(self.radio)
        if self.duration is not None:
            real_number("duration", self.duration, 0, MAX_DURATION)


@dataclass(frozen=True, repr=False)
class Scenario(_StableRepr):
    """The radios and the air between them. Its fields are the keys of a scenario file (docs/scenarios.md).

    `addresses` lists those of its radios.
    """

    radios: tuple[Radio, ...]
    links: tuple[Link, ...] = ()
    events: tuple[Event, ...] = ()
    profile: Profile = field(default_factory=lambda: Profile.parse("bench"))
    sample_rate: float = 1e6
    carrier: float = 915e6
    duration: float = 5.0  # seconds of air; a suggestion to whoever runs it
    ideal: bool = False  # one clock and perfect converters: gains, noise, interferers and the echo remain
    doppler: float = DOPPLER  # Hz; the largest shift of a scattered wave
    rice_factor: float = RICE_FACTOR  # power of the first path's steady wave over its scattered ones
    paths: Paths = ONE_PATH
    interferers: tuple[Interferer, ...] = ()
    # For radios with positions:
    path_loss_exponent: float = 3.0
    reference_snr_db: float = 80.0  # at one metre
    in_range_snr_db: float = 0.0  # a weaker link is still in the air, but is not `connected`
    # Hz by which motion shifts all of a link's waves, the same both ways.
    shift: Spread = field(default=0.0, metadata=_ADDED)
    # A link budget, in place of reference_snr_db:
    power_dbm: float | None = field(default=None, metadata=_ADDED)  # of a full-scale signal
    antenna_dbi: float | None = field(default=None, metadata=_ADDED)
    noise_dbm: float | None = field(default=None, metadata=_ADDED)  # in one sample

    def __post_init__(self) -> None:
        whole_number("the number of radios", len(self.radios), 1, MAX_RADIOS)
        addresses = check_addresses(radio.address for radio in self.radios)
        object.__setattr__(self, "profile", Profile.parse(self.profile))
        layout_of(self.profile)
        check_radio_settings(self.sample_rate, self.carrier)
        real_number("duration", self.duration, 0.001, MAX_DURATION)
        if not isinstance(self.ideal, bool):
            raise InputError(f"ideal must be true or false, not {self.ideal!r}")
        _check_fading(self, optional=False)
        self._check_interferers()
        real_number("path_loss_exponent", self.path_loss_exponent, 0, 10)
        real_number("reference_snr_db", self.reference_snr_db, -100, 150)
        real_number("in_range_snr_db", self.in_range_snr_db, -100, 100)
        if self.has_link_budget and not self.placed:
            raise InputError(
                "power_dbm, antenna_dbi and noise_dbm need radios with positions or trajectories"
            )
        if self.has_link_budget and self.reference_snr_db != Scenario.reference_snr_db:
            raise InputError(
                "reference_snr_db follows from power_dbm, antenna_dbi and noise_dbm; leave it out"
            )
        if self.placed:
            self._link_placed_radios()
        pairs: set[tuple[int, int]] = set()
        for number, link in enumerate(self.links, 1):
            if missing := set(link.between) - set(addresses):
                raise InputError(f"link {number}: between names radio {min(missing)}, which is not defined")
            if link.between in pairs:
                raise InputError(f"link {number}: between {list(link.between)} is given twice")
            pairs.add(link.between)
        for number, event in enumerate(self.events, 1):
            if event.radio is not None and event.radio not in addresses:
                raise InputError(f"event {number}: radio {event.radio} is not defined")
            if event.between is not None and event.between not in pairs:
                raise InputError(f"event {number}: between {list(event.between)} is not a link")

    @property
    def addresses(self) -> list[int]:
        """In the order of `radios`."""
        return [radio.address for radio in self.radios]

    @property
    def placed(self) -> bool:
        """Whether the links follow from the radios' positions."""
        return any(radio.placed for radio in self.radios)

    @property
    def has_link_budget(self) -> bool:
        """Whether the SNRs follow from powers and antennas."""
        return _check_budget(self) or any(map(_check_budget, self.radios))

    def _link_placed_radios(self) -> None:
        for number, radio in enumerate(self.radios, 1):
            if not radio.placed:
                raise InputError(f"radio {number}: position is missing; give every radio one, or none")
        for number, link in enumerate(self.links, 1):
            if (link.snr_db, link.delay) != (Link.snr_db, Link.delay):
                raise InputError(f"link {number}: snr_db and delay follow from the radios' positions")
        object.__setattr__(self, "links", with_mesh(self.links, self.addresses))

    def _check_interferers(self) -> None:
        whole_number("the number of interferers", len(self.interferers), 0, MAX_INTERFERERS)
        for number, interferer in enumerate(self.interferers, 1):
            if missing := set(interferer.radios or ()) - set(self.addresses):
                raise InputError(f"interferer {number}: radio {min(missing)} is not defined")
            # A wide capture may be centred outside the band and still reach into it.
            if (
                interferer.type != "capture"
                and np.abs(interferer.frequency or 0).max() > self.sample_rate / 2
            ):
                raise InputError(
                    f"interferer {number}: frequency is outside the band, "
                    f"which is {self.sample_rate / 2:g} Hz on each side of the carrier"
                )


def full_mesh(addresses: list[int], snr_db: Spread = (10.0, 35.0)) -> tuple[Link, ...]:
    """A link between every two radios, each drawing its own SNR from the range."""
    return tuple(Link(pair, snr_db) for pair in itertools.combinations(addresses, 2))


def with_mesh(
    links: tuple[Link, ...], addresses: list[int], snr_db: Spread = (10.0, 35.0)
) -> tuple[Link, ...]:
    """These links, and one between every two radios that have none."""
    given = {link.between for link in links}
    return (*links, *(link for link in full_mesh(addresses, snr_db) if link.between not in given))


def graded_mesh(addresses: list[int], weakest_db: float, strongest_db: float) -> tuple[Link, ...]:
    """A link between every two radios, with SNRs evenly spread over exactly this range."""
    pairs = list(itertools.combinations(addresses, 2))
    levels = np.linspace(weakest_db, strongest_db, len(pairs))
    # Alternating ends give the first radio both the weakest and the strongest link.
    order = [index // 2 if index % 2 == 0 else -1 - index // 2 for index in range(len(pairs))]
    return tuple(Link(pair, float(levels[index])) for pair, index in zip(pairs, order, strict=True))
