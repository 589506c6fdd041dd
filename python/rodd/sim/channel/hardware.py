"""One simulated radio, from its transmit buffer to its antenna and back to its receive samples."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from rodd._kernels import quick_math
from rodd._kernels.jit import loop_kernel
from rodd.sim.channel.filters import AHEAD, AIR_PHASES, BEHIND, SPAN, to_antenna, to_samples, usual_filters
from rodd.sim.scenario import Radio, pick

NOISE_LEVEL = 1e-3  # RMS, of full scale: two steps of the 12-bit converter.
HISTORY = (
    BEHIND + 12
)  # Transmit samples kept behind the longest path, for the filters and the converter's lag.
LOOKAHEAD = AHEAD + 2

_LEVELS = 2048
_SPUR = 10 ** (-45 / 20)  # LO leakage and IQ image.
_DC_OFFSET = 0.01
# Phase noise at 915 MHz; it grows in proportion to the carrier.
_REFERENCE_CARRIER = 915e6
_JITTER_RMS = math.radians(0.5)  # of each synthesiser
_JITTER_BANDWIDTH = 20e3
_JITTER_HOLD = 4  # samples a draw
_LINEWIDTH = 0.02  # Hz, of the crystal's random walk
_DRIFT_LIMIT_PPM = 25.0


class Hardware:
    """Index n of the converters' clock is both a transmit and a receive sample; `ticks` is the present."""

    def __init__(
        self,
        radio: Radio,
        sample_rate: float,
        carrier: float,
        ideal: bool,
        buffered: bool,
        rng: np.random.Generator,
    ) -> None:
        self._rng = rng
        self._ideal = ideal
        flaws = 0.0 if ideal else 1.0
        self.start = flaws * pick(radio.start, rng)
        self.ppm = flaws * pick(radio.ppm, rng)
        self._drift = flaws * radio.drift * rng.choice((-1, 1))
        latency = pick(radio.latency, rng)
        self.latency = (0.005 if ideal else latency) if buffered else 0.0
        self.echo_db = pick(radio.echo_db, rng)
        self.noise_density = flaws * 10 ** (radio.transmit_noise_db / 10)  # of full scale, in 1 Hz
        self.converter_delay = flaws * rng.uniform(0, 8)  # samples by which the transmit side lags
        self.leakage, self._transmit_image, self._receive_image, dc_phasor = (
            flaws * _SPUR * np.exp(2j * np.pi * rng.random(4))
        )
        self._dc_offset = dc_phasor * _DC_OFFSET / _SPUR

        self.on = False
        self.filters = usual_filters(ideal)
        self._recovery = flaws * radio.overload_recovery
        self._overload = 0.0  # by how many times the receiver's gain is pressed down, if that is over 1
        self.reach = 0.0  # Seconds that its signal takes over the longest path.
        self.sample_rate = sample_rate
        self.transmit_carrier = self.receive_carrier = carrier
        self.transmit_gain = self.receive_gain = 1.0
        self.transmit_phase = self.receive_phase = 0.0
        self.ticks = flaws * rng.random()
        self.silence_owed = 0  # Zeros that an underrun puts before the queued samples.
        self.loss_owed = 0  # Receive samples that an overflow drops.

        self._depth = round(self.latency * sample_rate)
        self._queue: deque[NDArray[np.complex64]] = deque([np.zeros(self._depth, np.complex64)])
        self._queued = self._depth
        self._jitter = np.zeros(2)
        # Its own generator, so that a radio sends the same whether or not its receiver is simulated.
        self._receive_rng = np.random.default_rng(rng.integers(2**63))
        self._converted = np.zeros((2, HISTORY + LOOKAHEAD), np.float32)  # [real or imaginary, sample]
        self.antenna: NDArray[np.float32] = np.zeros((2, 0, 0), np.float32)
        # What the receive filter still holds.
        self._heard: NDArray[np.float32] = np.zeros((2, AIR_PHASES, SPAN - 1), np.float32)
        self._next_tick = LOOKAHEAD

    @property
    def true_rate(self) -> float:
        return self.sample_rate * (1 + self.ppm * 1e-6)

    @property
    def drift(self) -> float:
        """The fraction by which the crystal speeds up each second."""
        return self._drift * 1e-6

    def _due(self, duration: float) -> int:
        return max(math.ceil(self.ticks + self.true_rate * duration) + LOOKAHEAD - self._next_tick, 0)

    def wanted(self, duration: float) -> int:
        taken = max(self._due(duration) - self.silence_owed, 0)
        return max(taken + self._depth - self._queued, 0) if self.on else 0

    def push(self, samples: NDArray[np.complex64]) -> None:
        self._queue.append(samples)
        self._queued += len(samples)

    def radiate(self, duration: float) -> None:
        """Move the samples due in the next `duration` seconds from the buffer to the antenna."""
        due = self._due(duration)
        samples = np.zeros(due, np.complex64)
        filled = min(self.silence_owed, due)
        self.silence_owed -= filled
        while self.on and filled < due and self._queue:
            head = self._queue.popleft()
            count = min(len(head), due - filled)
            samples[filled : filled + count] = head[:count]
            if count < len(head):
                self._queue.appendleft(head[count:])
            filled += count
            self._queued -= count
        if not np.isfinite(samples.view(np.float32)).all():
            np.nan_to_num(samples, copy=False)

        kept = math.ceil(self.reach * self.true_rate) + HISTORY + LOOKAHEAD
        converted = np.zeros((2, kept + due), np.float32)
        past = self._converted[:, -kept:]
        converted[:, kept - past.shape[1] : kept] = past
        if self._ideal:
            converted[0, kept:], converted[1, kept:] = samples.real, samples.imag
        else:
            jitter = self._phase_jitter(0, due, self.transmit_carrier)
            _convert(samples, self._transmit_image, jitter, converted[0, kept:], converted[1, kept:])
        self._converted, self.antenna = converted, to_antenna(converted, self.filters.transmit, self.antenna)
        # The antenna's column that is leaving now.
        self.position = self.ticks - (self._next_tick - kept + BEHIND) - self.converter_delay
        self._next_tick += due

    def digitise(
        self, arriving: NDArray[np.float32], count: int, extra_noise: float
    ) -> NDArray[np.complex64]:
        """Turn what `add_paths` has left, in units of the noise, into `count` samples for the host.

        `extra_noise` is the power of the transmitters' noise that arrives with it.
        """
        gain, new = NOISE_LEVEL * self.receive_gain, arriving[:, :, SPAN - 1 :]
        clips_at_once = not (self._ideal or self._recovery)
        _amplify(arriving.ravel(), gain, 1.0 if clips_at_once else 1e30)
        if self._recovery:
            decay = math.exp(-1 / (self._recovery * self.sample_rate * AIR_PHASES))
            self._overload = _overdrive(new, count, self._overload, decay)
        arriving[:, :, : SPAN - 1] = self._heard
        self._heard = arriving[:, :, count : count + SPAN - 1].copy()
        air = to_samples(arriving, self.filters.receive, count)
        air += white_noise(self._receive_rng, count, (1 + extra_noise) * gain**2)
        samples = np.empty(count, np.complex64)
        if self._ideal:
            samples.real, samples.imag = air
        else:
            jitter = self._phase_jitter(1, count, self.receive_carrier)
            _to_host(air[0], air[1], self._receive_image, self._dc_offset, jitter, samples)
        lost = min(self.loss_owed, count)
        self.loss_owed -= lost
        return samples[lost:]

    def settle(self) -> None:
        """A long time has gone by unseen."""
        self._converted[:] = self._heard[:] = self._overload = 0

    def carrier_errors(self, duration: float) -> tuple[float, float]:
        """How far, in Hz, the transmit and receive carriers are off during the next `duration` seconds."""
        walk = math.sqrt(_LINEWIDTH / (2 * math.pi * duration)) / _REFERENCE_CARRIER
        error = self.ppm * 1e-6 + (0.0 if self._ideal else walk * self._rng.standard_normal())
        return self.transmit_carrier * error, self.receive_carrier * error

    def advance(self, duration: float, transmit_offset: float, receive_offset: float) -> None:
        self.ticks += self.true_rate * duration
        self.transmit_phase = (self.transmit_phase + transmit_offset * duration) % 1
        self.receive_phase = (self.receive_phase + receive_offset * duration) % 1
        if abs(self.ppm) > _DRIFT_LIMIT_PPM and self.ppm * self._drift > 0:
            self._drift = -self._drift
        self.ppm += self._drift * duration

    def _phase_jitter(self, side: int, count: int, carrier: float) -> NDArray[np.float32]:
        memory = math.exp(-2 * math.pi * _JITTER_BANDWIDTH * _JITTER_HOLD / self.sample_rate)
        step = _JITTER_RMS * carrier / _REFERENCE_CARRIER * math.sqrt(1 - memory**2)
        phases = (self._rng, self._receive_rng)[side].standard_normal(count // _JITTER_HOLD + 1, np.float32)
        self._jitter[side] = _low_pass(phases, step, memory, self._jitter[side])
        return phases


def white_noise(rng: np.random.Generator, count: int, power: float) -> NDArray[np.float32]:
    """Complex Gaussian, as [real or imaginary, sample].

    By Box and Muller's method, which vectorises: `standard_normal` would be a quarter of the channel's work.
    """
    noise = np.empty((2, count), np.float32)
    sizes, angles = rng.bit_generator.random_raw(count).view(np.uint32).reshape(2, count)
    _box_muller(sizes, angles, power, noise)
    return noise


@loop_kernel
def _box_muller(sizes: NDArray[np.uint32], angles: NDArray[np.uint32], power: float, noise: NDArray) -> None:
    unit = np.float32(2**-32)
    for index in range(len(sizes)):
        share = (np.float32(sizes[index]) + np.float32(0.5)) * unit
        size = np.sqrt(abs(quick_math.log(share) * np.float32(power)))
        real, imag = quick_math.turn(np.float32(angles[index]) * unit)
        noise[0, index], noise[1, index] = size * real, size * imag


@loop_kernel
def _amplify(values: NDArray[np.float32], gain: float, limit: float) -> None:
    for index in range(len(values)):
        values[index] = min(max(values[index] * np.float32(gain), np.float32(-limit)), np.float32(limit))


@loop_kernel
def _overdrive(air: NDArray[np.float32], count: int, overload: float, decay: float) -> float:
    """Clip, and leave the gain pressed down by as much as the input was too strong, to come back slowly."""
    for index in range(count):
        for phase in range(AIR_PHASES):
            overload *= decay
            real, imag, gain = air[0, phase, index], air[1, phase, index], 1 / max(overload, 1.0)
            air[0, phase, index] = min(max(real * gain, -1.0), 1.0)
            air[1, phase, index] = min(max(imag * gain, -1.0), 1.0)
            overload = max(overload, abs(real), abs(imag))
    return overload


@loop_kernel
def _low_pass(values: NDArray[np.float32], step: float, memory: float, state: float) -> float:
    for index in range(len(values)):
        state = memory * state + step * values[index]
        values[index] = state
    return state


@loop_kernel
def _rotation(jitter: NDArray[np.float32], index: int) -> complex:
    angle = jitter[np.uint64(index // _JITTER_HOLD)]
    return complex(1 - angle * angle / 2, angle)


@loop_kernel
def _quantise(value: np.float32) -> np.float32:
    levels = np.float32(_LEVELS)
    return min(max(np.rint(value * levels), -levels), levels - np.float32(1)) / levels


@loop_kernel
def _convert(
    samples: NDArray[np.complex64],
    image: complex,
    jitter: NDArray[np.float32],
    real: NDArray[np.float32],
    imag: NDArray[np.float32],
) -> None:
    for index in range(len(samples)):
        value = complex(_quantise(samples[index].real), _quantise(samples[index].imag))
        value = (value + image * value.conjugate()) * _rotation(jitter, index)
        real[index], imag[index] = value.real, value.imag


@loop_kernel
def _to_host(
    real: NDArray[np.float32],
    imag: NDArray[np.float32],
    image: complex,
    dc_offset: complex,
    jitter: NDArray[np.float32],
    samples: NDArray[np.complex64],
) -> None:
    for index in range(len(samples)):
        value = complex(real[index], imag[index]) * _rotation(jitter, index)
        value += image * value.conjugate() + dc_offset
        samples[index] = complex(_quantise(np.float32(value.real)), _quantise(np.float32(value.imag)))
