"""Everything that a user chooses of a node, declared once and passed whole."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

from rodd.air.layout import check_radio_settings
from rodd.codebook import CodebookMaker, check_address
from rodd.decode.decoder import Algorithm
from rodd.key_file import read_key
from rodd.link.settings import LinkSettings
from rodd.profile import Profile


@dataclass(frozen=True)
class Settings(LinkSettings):
    """A node's arguments. `Node` and `FrameNode` take any of them by name, and show them as `settings`.

    Attributes:
        address: From 1 to 65534, or None to only listen.
        neighbors: Up to 128 addresses to decode, or None to discover them.
        sample_rate: As the radio is set, from 250 kS/s to 20 MS/s.
        carrier: The frequency that the radio is tuned to, in Hz.
        profile: A `Profile` or its text, the same on every radio.
        send_alone: Send without first hearing a neighbour, as when the only other radio listens.
        algorithm: The decoder's name or your own decoder's class, as for `Decoder`.
        codebook: Your own subclass of `Codebook`, the same on every radio, or None for the profile's.
        access: How the radios share the air, the same on all: "rodd", "aloha",
            "aloha:turns=12,repeats=5", or "tdma:1,2,3" with the addresses that take turns.
        min_rate: On `wide`, the bit/s under which it will not slow down for a weak listener.
        listeners: On `wide`, the addresses that it slows down for, or None for every neighbour.
        decode: If False it sends and keeps its clock, but decodes no data. That makes the other radios of a
            simulated crowd much cheaper.
        log_warnings: Send each warning to the "rodd" logger when it begins.
        hops: How many links its packets may cross, up to 15. With more than 1 it relays for others too.
        key: The group's 32 secret bytes, or the path of a file from `rodd key`. Without them nothing can
            be read or forged.
        encrypt: If False, the key only authenticates, and the packets go in the clear.
        call_sign: Sent in the clear at the start, and then every ten minutes.
    """

    address: int | None
    neighbors: Iterable[int] | None = None
    sample_rate: float = 1e6
    carrier: float = 915e6
    profile: Profile = Profile.parse("bench")  # noqa: RUF009 (frozen)
    _: KW_ONLY
    send_alone: bool = False
    algorithm: Algorithm = "bp"
    codebook: CodebookMaker | None = None
    access: str = "rodd"
    min_rate: float = 0.0
    listeners: Iterable[int] | None = None
    decode: bool = True
    log_warnings: bool = True

    def __post_init__(self) -> None:
        # What is not checked here is checked by the part that uses it.
        check_radio_settings(self.sample_rate, self.carrier)
        object.__setattr__(self, "profile", Profile.parse(self.profile))
        if self.address is not None:
            object.__setattr__(self, "address", check_address(self.address))
        if isinstance(self.key, str | os.PathLike):
            object.__setattr__(self, "key", read_key(self.key))
        for name in ("neighbors", "listeners"):
            if isinstance(value := getattr(self, name), Iterable):  # They are read more than once.
                object.__setattr__(self, name, tuple(value))
        super().__post_init__()
