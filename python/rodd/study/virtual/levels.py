"""Sets the player's gain, so that each virtual link stands as far over the real noise as it was rendered.

The player sends a weak tone, and the node's radio measures it against its own noise.
"""

from __future__ import annotations

import itertools
import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rodd.air.pulse import SHIFT
from rodd.errors import InputError, RoddError
from rodd.radio.interface import Block, RadioSettings
from rodd.radio.live import LiveNode
from rodd.radio.player import Player
from rodd.radio.pluto import facts
from rodd.sim.channel.hardware import NOISE_LEVEL
from rodd.study.virtual.rendering import Rendering

_TOLERANCE_DB, _STEADY_DB = 1.0, 0.5
_TONE_DB = 20.0  # Over the noise. The phase noise of a stronger one would raise that.
_FAINTEST_DB = -20.0  # Below this a peak in the spectrum may be only noise.
_BINS, _SPECTRA, _TONE_BINS = 8192, 24, 5
_BAND = 0.1  # Of the sample rate, either side of the tone: about what the pulses take.
_CRYSTALS = 55e-6  # how far two may differ
_STALE_SECONDS = 0.3  # of received samples, which may be from before a change
_MOST_TRIES = 6
_MOST_OVERLOAD_DB = 3.0  # The rare peaks of a crowd may clip by this much.


def set_level(
    player: Player,
    listener: RadioSettings,
    rendering: Rendering,
    loudest: float,
    notify: Callable[[str], None],
) -> float:
    """Returns the gain that it leaves the player at, which is never over `loudest`."""
    amplitude = min(NOISE_LEVEL * 10 ** (_TONE_DB / 20) * rendering.scale, 0.5)
    wanted_db = 20 * math.log10(amplitude / (NOISE_LEVEL * rendering.scale))
    reach = _CRYSTALS * rendering.carrier / rendering.sample_rate
    tone = (amplitude * np.exp(2j * np.pi * SHIFT * np.arange(10_000))).astype(np.complex64)
    with LiveNode(listener, _Analyser) as live:
        live.start(lambda item: None, lambda text: None)
        player.live.set_transmit_gain(gain := loudest)
        without = _spectrum(live, player)
        player.play(itertools.repeat(tone))
        for _ in range(_MOST_TRIES):
            snr_db, noise = _measure(_spectrum(live, player), without, reach)
            shortfall = wanted_db - snr_db
            closest = min(max(gain + shortfall, facts.QUIETEST_TRANSMIT_GAIN), loudest)
            needed, is_steady = gain + shortfall, abs(closest - gain) <= _STEADY_DB
            player.live.set_transmit_gain(gain := closest)
            if is_steady:
                break
    player.play(())
    if snr_db < _FAINTEST_DB:
        raise RoddError(
            f"the node's radio does not hear the player at --play-gain {loudest:g}; check the cable or the "
            "antennas, and then raise --play-gain"
        )
    if abs(needed - gain) > _TOLERANCE_DB:
        raise InputError(_advice(rendering, needed, gain))
    if not is_steady:
        notify("the path between the radios does not hold still, so every link fades with it; use a cable")
    overload = 20 * math.log10(rendering.script.peak * math.sqrt(noise) / NOISE_LEVEL)
    if overload > _MOST_OVERLOAD_DB:
        raise InputError(f"the crowd would clip the receiver; lower --rx-gain by {math.ceil(overload)} dB")
    return gain


def _advice(rendering: Rendering, needed: float, gain: float) -> str:
    weakest, shortfall = min(rendering.link_levels.values(), default=0.0), needed - gain
    if shortfall < 0:
        cure = f"put {math.ceil(-shortfall)} dB more attenuation between the radios"
    elif needed <= 0:
        cure = f"raise --play-gain to {min(math.ceil(needed) + 1, 0)}"
    else:
        cure = f"raise --play-gain to 0, and take {math.ceil(needed)} dB of loss out of the path"
    return (
        f"the weakest virtual link would stand at {weakest - shortfall:.0f} dB over the real noise, and "
        f"should be at {weakest:.0f}: {cure}"
    )


def _measure(
    spectrum: NDArray[np.float64], without: NDArray[np.float64], reach: float
) -> tuple[float, float]:
    """The tone's SNR in dB, and the power of the noise in one sample."""
    frequencies = np.fft.fftshift(np.fft.fftfreq(_BINS, 1.0))
    # Other tones, such as the player's own leakage, were there without it too.
    peak = int(np.argmax(np.where(abs(frequencies - SHIFT) <= reach, spectrum - 2 * without, -np.inf)))
    floor = float(np.median(spectrum[abs(frequencies - frequencies[peak]) < _BAND]))
    power = float(np.sum(spectrum[max(peak - _TONE_BINS, 0) : peak + _TONE_BINS + 1] - floor))
    noise = max(floor * _BINS, 1e-20)
    return 10 * math.log10(max(power, 1e-30) / noise), noise


def _spectrum(live: LiveNode[_Analyser], player: Player) -> NDArray[np.float64]:
    """Of what the player sends now. The bins add up to the power of one sample."""

    def wait(is_over: Callable[[], bool]) -> None:
        while not is_over():
            player.check()
            if live.failure or not live.connected:
                raise live.failure or RoddError(f"lost the radio at {live.settings.uri}")
            time.sleep(0.01)

    wait(lambda: player.seconds > 0)
    fresh = live.air_time + _STALE_SECONDS + _SPECTRA * _BINS / live.settings.sample_rate
    wait(lambda: live.air_time > fresh)
    window = np.hanning(_BINS)
    spectra = np.fft.fftshift(np.fft.fft(np.array(live.node.blocks.copy()) * window), axes=1)
    return np.mean(abs(spectra) ** 2, axis=0) / (_BINS * np.sum(window**2))


class _Analyser:
    """Keeps the newest samples."""

    def __init__(self) -> None:
        self.blocks: deque[Block] = deque(maxlen=_SPECTRA)
        self._rest: Block = np.zeros(0, np.complex64)

    def transmit(self, count: int) -> Block:
        return np.zeros(count, np.complex64)

    def receive(self, samples: Block) -> list[object]:
        *whole, self._rest = np.split(
            joined := np.concatenate([self._rest, samples]), range(_BINS, len(joined) + 1, _BINS)
        )
        self.blocks.extend(whole)
        return []
