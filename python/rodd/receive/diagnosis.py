"""Why a neighbour that is heard cannot be decoded, and what to do about it."""

import math
from dataclasses import replace

from rodd.air.layout import Layout
from rodd.receive.neighbors import MAX_NEIGHBORS, Track
from rodd.receive.spill import Spill
from rodd.receive.status import Status
from rodd.sync.reach import SPEED_ADVICE

_TOO_STRONG = 0.7  # Of full scale.
_LEAST_BIT_SNR = 1.0  # What a codeword must gather for each bit, over the noise, for any packet to arrive.
_SETTLING_SECONDS = 1.5  # Until a neighbour has been known for this long, its level may be that of a fade.
_RESIDUE = 1e-4  # What phase noise leaves of a neighbour that has been taken out.
_CURVATURE = 2 / 45  # From the second-order term of the Taylor series of a fading gain.
_MOST_BITS_A_SLOT = 5.0  # Of all neighbours together. Past this, decoding fails however strong they are.
# Radians by which fading turns a gain in one frame: 110 Hz of Doppler on `bench` at 1 MS/s. A few radios
# survive more, so it is blamed only for packets that are being lost.
_FAST_FADING, _POOR_DELIVERY = 0.75, 0.7
_NAMED = 3  # Any more are not listed, or the warning would be new each time that one came or went.

TOO_MANY = (
    f"more than {MAX_NEIGHBORS} radios are in range, so this one follows only the strongest: lower every "
    "radio's transmit gain, or move some to another frequency"
)


def name_radios(addresses: list[int]) -> str:
    if len(addresses) > _NAMED:
        return "several radios"
    return f"radio{'s' * (len(addresses) > 1)} {', '.join(map(str, addresses))}"


def add_troubles(status: Status, troubles: list[tuple[int, str]]) -> Status:
    """Add a modem's warnings, each about one address, unless the receiver knows a better cause."""
    failing = {address for address, _ in troubles}
    masked = {one.address for one in status.neighbors if one.masked_by}
    fast = [
        one.address
        for one in status.neighbors
        if one.fades_fast
        and not one.masked_by
        and (one.address in failing or (one.delivery_rate is not None and one.delivery_rate < _POOR_DELIVERY))
    ]
    warnings = [text for address, text in troubles if address not in masked and address not in fast]
    if fast:
        warnings.append(f"too fast: packets from {name_radios(fast)} are lost to fast fading; {SPEED_ADVICE}")
    return replace(status, warnings=(*status.warnings, *warnings))


def doubts_of_bare_messages(status: Status) -> list[str]:
    """A bare message has no check that could show its loss, so fast fading alone is worth a warning."""
    if not (fast := [one.address for one in status.neighbors if one.fades_fast]):
        return []
    return [
        f"too fast: messages from {name_radios(fast)} may be lost or wrong in this fading; {SPEED_ADVICE}"
    ]


class Diagnosis:
    def __init__(self, neighbors: list[Track], layout: Layout, spill: Spill, now: float) -> None:
        self._neighbors, self._profile, self._spill = neighbors, layout.profile, spill
        phase_noise = _RESIDUE * sum(track.lasting_power for track in neighbors)
        fading = sum(track.lasting_power * self._curved_share(track) for track in neighbors)
        self._residue, self._is_from_fading = (
            layout.profile.duty * (phase_noise + fading),
            fading > phase_noise,
        )
        self._settled_before = now - _SETTLING_SECONDS
        load = len(neighbors) * self._profile.bits / self._profile.slots
        self._overloaded = load > _MOST_BITS_A_SLOT and not self._profile.is_wide

    def mask(self, track: Track) -> str | None:
        if self._spill.drowns(track.power):
            return "echo"
        crowded_out = self._residue > track.noise_variance and self._is_under(track, self._residue)
        return "crowd" if self._overloaded or crowded_out else None

    def fades_fast(self, track: Track) -> bool:
        return track.doppler_variance > (_FAST_FADING / self._profile.slots) ** 2

    def warnings(self, clipping: float) -> list[str]:
        causes: dict[str | None, list[int]] = {}
        for track in self._neighbors:
            if (mask := self.mask(track)) or self._is_weak(track):
                causes.setdefault(mask, []).append(track.address)
        warnings = [
            f"radio {track.address} is strong enough to clip: lower the receive gain or its transmit gain"
            for track in self._neighbors
            if track.power > _TOO_STRONG**2 and clipping > 0.001
        ]
        if "echo" in causes or (self._spill.drowns() and not self._neighbors):
            warnings.append(self._blame_echo(name_radios(causes["echo"]) if causes else "any weak neighbour"))
        if self._overloaded:
            remedy = (
                "lower every radio's transmit gain"
                if str(self._profile) == "crowd"
                else "use the crowd profile"
            )
            warnings.append(
                f"profile {self._profile} cannot carry this many radios if all are busy, and loses the "
                f"weakest first: send less, or {remedy}"
            )
        elif "crowd" in causes and self._is_from_fading:
            warnings.append(
                "too fast: much stronger neighbours fade too fast to be subtracted, and drown "
                f"{name_radios(causes['crowd'])}; lower the transmit power of the nearest radios, or "
                f"{SPEED_ADVICE}"
            )
        elif "crowd" in causes:
            warnings.append(
                f"the phase noise of much stronger neighbours drowns {name_radios(causes['crowd'])}: lower "
                "the transmit gain of the nearest radios"
            )
        if weak := causes.get(None):
            warnings.append(
                f"{name_radios(weak)} {'are' if len(weak) > 1 else 'is'} heard, but too weak against the "
                "noise and interference to be decoded: raise the transmit gain there, or move to a clearer "
                "frequency"
            )
        return warnings

    def _curved_share(self, track: Track) -> float:
        """The share of its power that a gain and a slope cannot follow through a frame."""
        return min(_CURVATURE * (track.doppler_variance * (self._profile.slots / 2) ** 2) ** 2, 1.0)

    def _is_weak(self, track: Track) -> bool:
        return self._is_under(track, math.inf if track.is_faint else track.noise_variance)

    def _is_under(self, track: Track, noise: float) -> bool:
        gathered = max(track.lasting_power, track.power) * self._profile.weight
        # An address that noise made up is not heard a second time.
        is_settled = track.since < min(self._settled_before, track.last_heard)
        return is_settled and gathered < _LEAST_BIT_SNR * self._profile.bits * noise

    def _blame_echo(self, whom: str) -> str:
        how, remedy = "spills beside its pulses", "or in a flowgraph load the RODD Pluto Filter"
        if self._spill.saturates:
            how, remedy = "clips even between its pulses", "or lower its receive gain"
        remedy = f"lower its transmit gain, part its antennas, {remedy}"
        return f"this radio's own echo {how} and drowns {whom}: {remedy}"
