"""What the live loop needs of a radio, and of the node that it runs on one."""

from typing import Any, Protocol, TypedDict

import numpy as np
from numpy.typing import NDArray

from rodd.errors import RoddError

Block = NDArray[np.complex64]  # full scale 1.0


class RadioError(RoddError):
    """The radio cannot be reached, or has stopped answering. Trying again may help."""


class Identity(TypedDict):
    """What a radio says that it is, for results to record."""

    model: str
    serial: str
    firmware: str
    emulated: bool


class Device(Protocol):
    """One connection to a full-duplex radio whose two directions share a clock.

    One thread transmits, another receives and takes the flags, and any may set the gain. A lost connection
    is a RadioError, except from the last three methods, which never fail.
    """

    def identity(self) -> Identity: ...

    def transmit(self, samples: Block) -> None:
        """Queue one block, waiting for room."""

    def receive(self) -> Block:
        """Wait for the next block."""

    def take_flags(self) -> tuple[bool, bool]:
        """Whether there has been an underrun, and an overflow, since the last call."""

    def set_transmit_gain(self, gain: float) -> None: ...

    def silence(self) -> None:
        """At once, whatever is still queued."""

    def stop_transmitting(self) -> None: ...

    def stop_receiving(self) -> None: ...

    def close(self) -> None:
        """Leave it silent. May be called twice."""


class RadioSettings(Protocol):
    """Which radio to use, and how. Each kind of radio has a class of its own."""

    @property
    def uri(self) -> str: ...

    @property
    def sample_rate(self) -> float: ...

    @property
    def transmit_gain(self) -> float | None:
        """In dB. With None the radio emits nothing."""

    @property
    def block_size(self) -> int:
        """Samples in one transfer."""

    @property
    def transmit_latency(self) -> float:
        """The most seconds between a sample being made and its leaving the antenna."""

    @property
    def adapts_latency(self) -> bool:
        """Whether to make them later than that, while the computer is prompt."""

    def warnings(self) -> list[str]:
        """What is allowed, but unlikely to work."""

    def open(self) -> Device:
        """Connect, keep other programs off the radio, and apply the settings."""


class Streamer(Protocol):
    """Samples in, samples out, as a rodd.Node. Each method is called from a thread of its own."""

    def transmit(self, count: int, /) -> Block: ...

    def receive(self, samples: Block, /) -> list[Any]: ...
