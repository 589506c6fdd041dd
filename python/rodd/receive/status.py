"""What a radio can say about itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Neighbor:
    address: int
    snr_db: float  # a full-scale signal over the noise in one sample; a slot gathers 7.5 dB more
    frequency_offset: float  # Hz, from this radio's tuning
    gain: complex  # of a full-scale pulse
    delivery_rate: float | None = None  # share of its recent packets that arrived
    rate: float | None = None  # bit/s at which it sends when it has data; only on `wide`, where that varies
    masked_by: str | None = None  # "echo" or "crowd", while what is left of that drowns it
    last_heard: float | None = None  # when its beacon last was, on the clock of the status's `time`
    hears_us: bool | None = None  # None unless it has acknowledged, or reported as a relay or on `wide`
    fades_fast: bool = False  # its gain changes so much within a frame that packets may be lost to that


@dataclass(frozen=True)
class Status:
    state: str  # "searching", "probing", "joining", "alone" or "locked"
    neighbors: tuple[Neighbor, ...] = ()
    warnings: tuple[str, ...] = ()  # those that hold now, each with what to do about it
    echo_offset: float | None = None  # receive index less transmit index; None while not found
    echo_level: float | None = None  # amplitude of the own echo, full scale 1.0
    echo_losses: int = 0  # how often it had to be found again, as after an underrun or overflow
    clipping: float = 0.0  # recent share of samples at full scale; the own echo may clip without harm
    queued: int = 0  # packets waiting to be sent
    rate: float | None = None  # the same as a neighbour's, for this radio
    unconfirmed: int = 0  # packets that have been sent with `confirm`, and have no receipt yet
    address: int | None = None  # None for a radio that only listens
    time: float = 0.0  # seconds of samples that it has received
    replaced: int = 0  # published updates that a newer one replaced while they waited
    expired: int = 0  # packets whose lifetime ended before they could leave
    allowed_rate: float | None = None  # packets a second, of the size of the latest update or IP datagram
    load: float | None = None  # how full the air is; congestion control aims to keep it under 1
    duty_cycle: float = 0.0  # the share of the last few seconds for which the transmitter was on

    @property
    def locked(self) -> bool:
        return self.state == "locked"
