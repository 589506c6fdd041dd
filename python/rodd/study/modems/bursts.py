"""ALOHA's and TDMA's real decoder on slot values, which is a hundred times faster than the waveform.

One radio listens while it sends. Links have steady gains of random phase, measured as beacons would.
"""

from collections.abc import Sequence

import numpy as np

from rodd.air.layout import BEACON_WEIGHT
from rodd.air.pulse import SLOT_GAIN_DB
from rodd.modems.bursts.bursts import Bursts
from rodd.modems.bursts.decoder import BurstDecoder
from rodd.modems.bursts.schedule import Schedule
from rodd.profile import Profile
from rodd.receive.superframe import Superframe


def superframe(bursts: Bursts, snr_db: np.ndarray, rng: np.random.Generator) -> tuple[Superframe, np.ndarray]:
    """What radio 1 hears of radios 2, 3, ..., and what they sent."""
    count, frames, profile = len(snr_db), bursts.frames, bursts.profile
    first, rows = frames * int(rng.integers(10**6)), np.arange(frames)[:, None]
    gains = 10 ** ((snr_db + SLOT_GAIN_DB) / 20) * np.exp(2j * np.pi * rng.random(count))
    messages = rng.integers(profile.messages, size=(count, frames))

    def noise(*shape: int) -> np.ndarray:
        return rng.normal(size=(*shape, 2)) @ np.array([1, 1j]) / 2**0.5

    values, erased = noise(frames, profile.slots), np.zeros((frames, profile.slots), bool)
    erased[rows, bursts.places(1, first)[0]] = True
    for address, (gain, sent) in enumerate(zip(gains, messages, strict=True), 2):
        places, scrambling = bursts.places(address, first)
        words = np.array([np.resize(bursts.word(message), places.shape[1]) for message in sent])
        values[rows, places] += gain * words * scrambling
    every, powers = np.ones(count), abs(gains) ** 2
    heard = Superframe(
        first, 0.0, values, erased, 2 + np.arange(count), gains + noise(count) / BEACON_WEIGHT**0.5,
        every / BEACON_WEIGHT, 0 * every, 1e-7 * every, snr_db, 0 * every, powers, every > 0, every > 0,
    )  # fmt: skip
    return heard, messages


def missed(
    schedule: Schedule, profile: Profile, radios: int, snr_db: Sequence[float], superframes: int, seed: int
) -> tuple[float, float]:
    """The shares of messages that were not delivered, and that were reported wrongly."""
    bursts, rng = Bursts(schedule, profile), np.random.default_rng(seed)
    decoder, lost, wrong = BurstDecoder(bursts), [], []
    for _ in range(superframes):
        heard, sent = superframe(bursts, rng.uniform(snr_db[0], snr_db[1], radios - 1), rng)
        decoded = decoder.decode(heard)
        lost.append(np.mean(~decoded.reported | (decoded.messages != sent)))
        wrong.append(np.mean(decoded.reported & (decoded.messages != sent)))
    return float(np.mean(lost)), float(np.mean(wrong))
