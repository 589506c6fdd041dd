"""What is simulated: radios, links and timed events. docs/scenarios.md describes each field."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

import numpy as np

from rodd.air.layout import check_radio_settings, layout_of
from rodd.codebook import check_address, check_addresses
from rodd.errors import InputError, real_number, whole_number
from rodd.profile import Profile

MAX_RADIOS = 32
MAX_DURATION = 86_400.0
RADIO_EVENTS = ("join", "leave", "underrun", "overflow")
LINK_EVENTS = ("connect", "disconnect")

Spread = float | tuple[float, float]  # A value, or the range that each run draws it from.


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


@dataclass(frozen=True)
class Radio:
    address: int
    start: Spread = (0.0, 0.5)  # seconds
    ppm: Spread = (-25.0, 25.0)
    drift: float = 0.01  # ppm a second; each run draws its sign
    latency: Spread = (0.005, 0.2)  # seconds from a transmit sample being made to its leaving
    echo_db: Spread = (30.0, 70.0)  # its own full-scale signal over its noise

    def __post_init__(self) -> None:
        check_address(self.address)
        _check_spread(self, "start", 0, MAX_DURATION)
        _check_spread(self, "ppm", -100, 100)
        real_number("drift", self.drift, 0, 1)
        _check_spread(self, "latency", 0.001, 1)
        _check_spread(self, "echo_db", -100, 100)


@dataclass(frozen=True)
class Link:
    between: tuple[int, int]
    snr_db: Spread = (10.0, 35.0)  # a full-scale signal over the noise in one sample
    delay: Spread = (0.0, 1e-6)  # seconds

    def __post_init__(self) -> None:
        _check_pair(self)
        _check_spread(self, "snr_db", -100, 100)
        _check_spread(self, "delay", 0, 1e-5)


@dataclass(frozen=True)
class Event:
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


@dataclass(frozen=True)
class Scenario:
    radios: tuple[Radio, ...]
    links: tuple[Link, ...] = ()
    events: tuple[Event, ...] = ()
    profile: Profile = field(default_factory=lambda: Profile.parse("bench"))
    sample_rate: float = 1e6
    carrier: float = 915e6
    duration: float = 5.0  # seconds of air; a suggestion to whoever runs it
    ideal: bool = False  # one clock and perfect converters: only gains, noise and the echo remain

    def __post_init__(self) -> None:
        whole_number("the number of radios", len(self.radios), 1, MAX_RADIOS)
        addresses = check_addresses(radio.address for radio in self.radios)
        object.__setattr__(self, "profile", Profile.parse(self.profile))
        layout_of(self.profile)
        check_radio_settings(self.sample_rate, self.carrier)
        real_number("duration", self.duration, 0.001, MAX_DURATION)
        if not isinstance(self.ideal, bool):
            raise InputError(f"ideal must be true or false, not {self.ideal!r}")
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
        return [radio.address for radio in self.radios]


def full_mesh(addresses: list[int], snr_db: Spread = (10.0, 35.0)) -> tuple[Link, ...]:
    """A link between every two radios, each drawing its own SNR from the range."""
    return tuple(Link(pair, snr_db) for pair in itertools.combinations(addresses, 2))


def graded_mesh(addresses: list[int], weakest_db: float, strongest_db: float) -> tuple[Link, ...]:
    """A link between every two radios, with SNRs evenly spread over exactly this range."""
    pairs = list(itertools.combinations(addresses, 2))
    levels = np.linspace(weakest_db, strongest_db, len(pairs))
    # Alternating ends give the first radio both the weakest and the strongest link.
    order = [index // 2 if index % 2 == 0 else -1 - index // 2 for index in range(len(pairs))]
    return tuple(Link(pair, float(levels[index])) for pair, index in zip(pairs, order, strict=True))
