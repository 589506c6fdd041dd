"""What a radio can say about itself."""

from dataclasses import dataclass

from rodd.air.layout import Layout
from rodd.receive.neighbors import Track
from rodd.receive.spill import Spill

_TOO_STRONG = 0.7  # Of full scale.
_LEAST_BIT_SNR = 1.0  # What a codeword must gather for each bit, over the noise, for any packet to arrive.


@dataclass(frozen=True)
class Neighbor:
    address: int
    snr_db: float  # a full-scale signal over the noise in one sample; a slot gathers 7.5 dB more
    frequency_offset: float  # Hz, from this radio's tuning
    gain: complex  # of a full-scale pulse
    delivery_rate: float | None = None  # share of its recent packets that arrived
    rate: float | None = None  # bit/s at which it sends when it has data; only on `wide`, where that varies
    masked_by: str | None = None  # "echo" while what is left of the own pulses drowns it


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

    @property
    def locked(self) -> bool:
        return self.state == "locked"


def link_warnings(neighbors: list[Track], layout: Layout, clipping: float, spill: Spill) -> list[str]:
    profile, warnings = layout.profile, []
    drowned = [str(track.address) for track in neighbors if spill.drowns(track.power)]
    if drowned or (spill.drowns() and not neighbors):
        whom = f"radio {', '.join(drowned)}" if drowned else "any weak neighbour"
        how, remedy = "spills beside its pulses", "or in a flowgraph load the RODD Pluto Filter"
        if spill.saturates:
            how, remedy = "clips even between its pulses", "or lower its receive gain"
        warnings.append(
            f"this radio's own echo {how} and drowns {whom}: lower its transmit gain, part its antennas, "
            f"{remedy}"
        )
    for track in neighbors:
        if track.power > _TOO_STRONG**2 and clipping > 0.001:
            warnings.append(
                f"radio {track.address} is strong enough to clip: lower the receive gain or its transmit gain"
            )
        if track.lasting_snr * profile.weight < _LEAST_BIT_SNR * profile.bits and not spill.drowns(
            track.power
        ):
            warnings.append(
                f"radio {track.address} is heard, but is too weak against the noise and interference to be "
                "decoded: raise its transmit gain, or move to a clearer frequency"
            )
    return warnings
