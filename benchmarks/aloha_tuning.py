"""Which turns and repeats serve ALOHA best: the search behind `Aloha.tuned` (docs/access.md).

It runs the real decoder on slot values, which is a hundred times faster than the waveform. One radio
listens while it sends; links have steady gains of random phase, and beacons measure them as on the air.
"""

from functools import partial

import numpy as np

import harness
from rodd.air.layout import BEACON_WEIGHT
from rodd.air.pulse import SLOT_GAIN_DB
from rodd.modems.bursts.bursts import Bursts
from rodd.modems.bursts.code import shortest_burst
from rodd.modems.bursts.decoder import BurstDecoder
from rodd.modems.bursts.schedule import Aloha, Schedule
from rodd.profile import Profile
from rodd.receive.superframe import Superframe

Messages = np.ndarray


def superframe(bursts: Bursts, snr_db: np.ndarray, rng: np.random.Generator) -> tuple[Superframe, Messages]:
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
    schedule: Schedule, profile: Profile, radios: int, snr_db: list[float], superframes: int, seed: int
) -> float:
    """The share of messages that were not delivered."""
    bursts, rng = Bursts(schedule, profile), np.random.default_rng(seed)
    decoder, lost = BurstDecoder(bursts), []
    for _ in range(superframes):
        heard, sent = superframe(bursts, rng.uniform(snr_db[0], snr_db[1], radios - 1), rng)
        decoded = decoder.decode(heard)
        lost.append(np.mean(~decoded.reported | (decoded.messages != sent)))
    return float(np.mean(lost))


def search(radios, options):
    profile, repeats = Profile.parse(options.profile), (1, 2, 3, 4, 6, 8, 12, 16)
    trial = profile, radios, [options.least_db, options.most_db], options.superframes, options.first_seed
    tuned = Aloha.tuned(profile)
    yield f"% not delivered among so many radios; {tuned} gives {100 * missed(tuned, *trial):.2f}"
    yield "repeats  " + "".join(f"{count:7}" for count in repeats)
    for extra in (0, 1, 2, 4, 8, 14):
        turns = profile.slots // (shortest_burst(profile.bits) + extra)
        shares = (missed(Aloha(turns, count), *trial) for count in repeats if count <= turns / 2)
        yield f"{turns:3} turns" + "".join(f"{100 * share:7.2f}" for share in shares)


if __name__ == "__main__":
    crowds = {str(radios): partial(search, radios) for radios in (2, 4, 8, 12)}
    harness.main(__doc__, crowds, profile="bench", least_db=10, most_db=35, superframes=40, first_seed=1)
