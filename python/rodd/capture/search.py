"""Finding a network in a capture that does not say where it is.

The spectrum suggests a few places, and two sync bursts that agree confirm one. They also measure the
capture's tuning and sample clock against the network's, so neither has to be accurate.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

from rodd.air.burst import Burst, BurstCode, sync_code
from rodd.air.layout import SLOT_SAMPLES, layout_of
from rodd.air.pulse import SHIFT, WIDTH
from rodd.air.window import BLOCK
from rodd.capture.listening import has_headers
from rodd.capture.tuner import Chunks, Tuning, tune, without_dc
from rodd.sync import scan

_WINDOW_SUPERFRAMES = 6
_BINS = 128  # in the network's sample rate
_PLACES = 3
_PROMINENCE = 1.04  # Over the floor. Noise alone stays under it; a lone radio that can be heard does not.
_REACH = 0.1  # Of the network's sample rate: humps closer than this are one.
_MAX_STRETCH = 3e-4
_IMAGE_SHARE = 0.5
_SAME_FREQUENCY = 1e-3  # cycles a sample
_ALIASES = [step / SLOT_SAMPLES for step in sorted(range(-5, 6), key=abs)]


@dataclass(frozen=True)
class _Match:
    tuning: Tuning
    amplitude: float  # of the strongest burst


def search(
    chunks: Chunks, capture_rate: float, guesses: list[Tuning], roam: bool, leeway: float = 0.0
) -> Tuning | None:
    """The first guess that fits, refined.

    With `roam` their offsets may be wrong by any amount. Without it I and Q may be swapped, and `leeway`
    is the Hz of error that the crystals could explain.
    """
    chunks = without_dc(chunks, capture_rate)
    for window in _windows(chunks, window_seconds(guesses) * capture_rate):
        if roam:
            trials = _places_to_try(window, capture_rate, guesses)
            matches = (_confirm(window, capture_rate, trial) for trial in trials)
        else:
            matches = (_either_way_round(window, capture_rate, guess, leeway) for guess in guesses)
        if match := next(filter(None, matches), None):
            if roam and match.tuning.profile.is_wide:
                return _right_way_round(window, chunks, capture_rate, match.tuning)
            return match.tuning
    return None


def window_seconds(guesses: list[Tuning]) -> float:
    """How much of the capture is searched at a time."""
    return _WINDOW_SUPERFRAMES * max(layout_of(g.profile).samples / g.sample_rate for g in guesses)


def _either_way_round(
    window: list[NDArray[np.complex64]], capture_rate: float, guess: Tuning, leeway: float
) -> _Match | None:
    """A mirrored burst reads as well as a true one, so only its strength and its place tell them apart."""
    trials = guess, replace(guess, swapped=True)
    matches = [match for trial in trials if (match := _confirm(window, capture_rate, trial))]
    # A much weaker match is the receiver's I/Q image of the other.
    strongest = max((match.amplitude for match in matches), default=0.0)
    return min(
        (match for match in matches if match.amplitude >= _IMAGE_SHARE * strongest),
        key=lambda match: max(abs(match.tuning.offset - guess.offset), leeway),
        default=None,
    )


def _right_way_round(
    window: list[NDArray[np.complex64]], rest: Chunks, capture_rate: float, found: Tuning
) -> Tuning:
    """Pulses read the same in a mirror, but a wide header does not: listen both ways until one decodes."""
    offset = -found.offset - 2 * SHIFT * found.sample_rate
    mirror = _confirm(window, capture_rate, replace(found, offset=offset, stretch=0.0, swapped=True))
    if mirror is None:
        return found
    tunings = found, mirror.tuning
    copies = zip(itertools.tee(itertools.chain(window, rest)), tunings, strict=True)
    listeners = [has_headers(tune(chunks, capture_rate, tuning), tuning) for chunks, tuning in copies]
    heard = next(filter(any, zip(*listeners, strict=False)), (True,))
    return tunings[heard.index(True)]


def _windows(chunks: Chunks, count: float) -> Iterator[list[NDArray[np.complex64]]]:
    window: list[NDArray[np.complex64]] = []
    for chunk in chunks:
        window.append(chunk)
        if sum(map(len, window)) >= count:
            yield window
            window = []
    if window:
        yield window


def _places_to_try(
    window: list[NDArray[np.complex64]], capture_rate: float, guesses: list[Tuning]
) -> list[Tuning]:
    """Strongest first, and last the first guess as it stands, in case the signal is too weak to show."""
    rates = {guess.sample_rate for guess in guesses}
    offsets = {rate: _likely_offsets(window, capture_rate, rate) for rate in rates}
    return [
        replace(guess, offset=offsets[guess.sample_rate][rank])
        for rank, guess in itertools.product(range(_PLACES), guesses)
        if rank < len(offsets[guess.sample_rate])
    ] + guesses[:1]


def _likely_offsets(window: list[NDArray[np.complex64]], capture_rate: float, rate: float) -> list[float]:
    """Carriers that would put the pulse's spectrum on the highest humps of this one."""
    bins = scipy.fft.next_fast_len(round(_BINS * capture_rate / rate))
    taper = np.hanning(bins).astype(np.float32)
    power = np.zeros(bins)
    for chunk in window:
        rows = chunk[: len(chunk) // bins * bins].reshape(-1, bins)
        power += (np.abs(scipy.fft.fft(rows * taper)) ** 2).sum(axis=0)
    # A median is blind to tones and other narrow signals, however strong.
    smooth = scipy.ndimage.median_filter(power, _BINS // WIDTH | 1, mode="wrap")
    smooth = scipy.ndimage.uniform_filter1d(smooth, _BINS // WIDTH | 1, mode="wrap")
    reach = round(_REACH * _BINS)
    is_top = smooth == scipy.ndimage.maximum_filter1d(smooth, 2 * reach + 1, mode="wrap")
    tops = np.flatnonzero(is_top & (smooth > _PROMINENCE * np.quantile(smooth, 0.3)))
    frequencies = scipy.fft.fftfreq(bins, 1 / capture_rate)
    return [float(frequencies[top]) - SHIFT * rate for top in tops[np.argsort(-smooth[tops])][:_PLACES]]


def _confirm(window: list[NDArray[np.complex64]], capture_rate: float, trial: Tuning) -> _Match | None:
    samples = np.concatenate(list(tune(window, capture_rate, trial)))
    # The scanner's reach is the same at any carrier below a thousand times the sample rate.
    scanner = scan.SyncScanner(sync_code(trial.profile), trial.sample_rate, trial.sample_rate)
    last = len(samples) - BLOCK - scanner.code.samples - scan.MARGIN
    bursts = [b for first in range(scan.MARGIN, last, BLOCK) for b in scanner.scan(samples, first, BLOCK)]
    period = layout_of(trial.profile).samples
    pairs = [pair for pair in itertools.combinations(bursts, 2) if _agree(*pair, period)]
    if not pairs:
        return None
    # Medians, because several radios' bursts on top of each other can be read a little wrong.
    stretch = float(np.median([_stretch(*pair, period) for pair in pairs]))
    frequency = float(np.median([burst.frequency for pair in pairs for burst in pair]))
    shift, amplitude = _alias(scanner.code, samples, max(itertools.chain(*pairs), key=lambda b: b.amplitude))
    frequency += shift
    # A slower clock lowers the pulse's own carrier too, which resampling will undo.
    offset = trial.offset + (frequency + SHIFT * stretch) * trial.sample_rate
    return _Match(replace(trial, offset=offset, stretch=stretch), amplitude)


def _alias(code: BurstCode, samples: NDArray[np.complex64], burst: Burst) -> tuple[float, float]:
    """A strong burst also reads, more faintly, at whole slot rates from its frequency.

    Returns how far off it was read, and its true amplitude.
    """

    def amplitude(shift: float) -> float:
        again = code.read(samples, burst.start, burst.frequency + shift)
        return again.amplitude if again else 0.0

    shift = max(_ALIASES, key=amplitude)
    return shift, amplitude(shift)


def _agree(earlier: Burst, later: Burst, period: int) -> bool:
    return (
        later.counter > earlier.counter
        and abs(_stretch(earlier, later, period)) < _MAX_STRETCH
        and abs(later.frequency - earlier.frequency) < _SAME_FREQUENCY
    )


def _stretch(earlier: Burst, later: Burst, period: int) -> float:
    return (later.start - earlier.start) / ((later.counter - earlier.counter) * period) - 1
