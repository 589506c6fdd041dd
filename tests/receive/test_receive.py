"""Each stage of the receiver, by itself."""

from dataclasses import replace

import numpy as np
import pytest

from rodd import Codebook, Decoder
from rodd.air.pulse import SLOT_GAIN_DB
from rodd.air.window import BLOCK, Window
from rodd.receive.blanking import away_from, blank
from rodd.receive.neighbors import NeighborTable, Track
from rodd.receive.observation import Observation
from rodd.receive.slots import cut_slots
from rodd.receive.stream import Stream
from rodd.receive.survey import survey
from rodd.receive.tones import ToneCanceller
from rodd.receive.tracking import SuperframeDecoder
from signals import CLOCK, LAYOUT, NOISE, NOTHING, amplitude, noise, pulses, superframe, window

SLOT_NOISE = NOISE**2 / 10 ** (SLOT_GAIN_DB / 10)
MESSAGES = list(range(100, 124))


def decibels(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2) / NOISE**2)


def left_by_the_stream(interference):
    """What it leaves of this, or adds, in dB over the noise, under a loud echo and two neighbours."""
    wanted = noise() + sum(pulses(superframe(a, 3, MESSAGES), snr) for a, snr in ((1, 58), (2, 35), (3, 15)))
    *_, cleaned = Stream(len(wanted)).extend(wanted + interference(np.arange(len(wanted))))
    kept = cleaned.samples[-cleaned.first :]
    return decibels((kept - wanted[: len(kept)])[BLOCK:])


def tone(level_db, hertz, drift=0.0):
    return lambda n: amplitude(level_db) * np.exp(2j * np.pi * (hertz + drift * n / 2e6) * n / 1e6)


@pytest.mark.parametrize(
    ("interference", "most_db"),
    [
        (lambda n: 0, -20),
        (tone(25, 0), -20),
        (tone(20, 201_234), -20),
        (tone(45, 201_234), -6),
        (tone(20, 180e3, drift=5e3), -20),
        (tone(20, 180e3, drift=20e3), -6),
        (lambda n: tone(20, 170e3)(n) + tone(26, 231e3)(n) + tone(10, -40e3)(n), -15),
    ],
    ids=["nothing", "DC", "a tone", "a strong tone", "a drifting tone", "a racing tone", "three tones"],
)
def test_dc_and_tones_are_cancelled_to_under_the_noise(interference, most_db):
    assert left_by_the_stream(interference) < most_db


def test_a_tone_is_followed_from_block_to_block_and_dropped_when_it_ends():
    canceller, n = ToneCanceller(), np.arange(12 * BLOCK)
    samples = (noise(len(n)) + tone(20, 100e3, 20e3)(n) * (n < 10 * BLOCK)).astype(np.complex64)
    found = []
    for block in samples.reshape(-1, BLOCK):
        canceller.cancel(block)
        found.append(canceller.frequencies[1:])
    assert found[9][0] == pytest.approx(0.1 + 0.02 * 10 * BLOCK / 1e6, abs=4e-5)
    assert found[-1] == []


def test_a_strong_leak_is_cancelled_again_right_after_a_block_that_the_own_echo_filled():
    canceller, own = ToneCanceller(), np.arange(6 * BLOCK) // 288 % 2 == 0
    own[4 * BLOCK : 5 * BLOCK] = True
    clipped = np.sign(np.random.default_rng(0).normal(size=(len(own), 2))) @ [1, 1j]
    samples, misled = np.where(own, clipped, 0.55 + noise(len(own))).astype(np.complex64), []
    for block in samples.reshape(-1, BLOCK):
        canceller.cancel(block)
        misled.append(abs(canceller.dc - 0.55) > 0.3)
    assert misled[4] and decibels(samples[-BLOCK:][~own[-BLOCK:]]) < 1


def test_lines_close_together_never_make_the_samples_worse():
    canceller, n = ToneCanceller(), np.arange(150 * BLOCK)
    samples = (noise(len(n)) + sum(tone(20, hertz)(n) for hertz in (30, 340, 510, -700))).astype(np.complex64)
    for block in samples.reshape(-1, BLOCK):
        canceller.cancel(block)
    assert decibels(samples) < 15  # They come to 26 dB.


def test_the_stream_mends_what_is_not_a_number_and_counts_clipping():
    stream, samples = Stream(BLOCK), noise(2 * BLOCK)
    samples[[5, 6, 7]] = np.nan, np.inf, 1.0
    *_, cleaned = stream.extend(samples)
    assert np.isfinite(cleaned.samples).all()
    assert stream.clipping > 0


def own_times(delay=0.0):
    return CLOCK.start + delay + 16 * np.flatnonzero(superframe(1, 3, MESSAGES))


@pytest.mark.parametrize(("delay", "erased_share"), [(0, 1), (4.5, 1), (8, 1.9)])
def test_a_loud_echo_reaches_no_slot_that_is_kept(delay, erased_share):
    heard = window(pulses(superframe(1, 3, MESSAGES), 70))
    slots = blank(heard, CLOCK, LAYOUT, own_times()).filter(delay, 0, LAYOUT.slots)
    assert np.abs(slots.values[~slots.erased]).max() ** 2 < 12 * SLOT_NOISE
    assert slots.erased.sum() == pytest.approx(erased_share * len(own_times()), rel=0.06)


def observed(links, table=None, superframes=14, own_in_place=True):
    """The last of some superframes from {address: (SNR, delay)}."""
    table = table or NeighborTable(None, LAYOUT)
    for counter in range(19, 19 + superframes):
        clock = replace(CLOCK, counter=counter)
        parts = [
            pulses(superframe(a, counter, MESSAGES), snr, delay=delay) for a, (snr, delay) in links.items()
        ]
        heard = window(*parts, seed=counter)
        cleared = blank(heard, clock, LAYOUT, NOTHING)
        table.prune(0.0)
        views = survey(cleared, table, LAYOUT, None, True, 0.0).views
    return Observation(heard, cleared, [], own_in_place, table.heard_since(0.0), views, 1e6), table


def decoded_from(observation):
    return [SuperframeDecoder().decode(part) for part in cut_slots(observation, LAYOUT)]


@pytest.mark.parametrize("delay", [-8.0, 6.0, 12.0, -45.0, 67.0, 215.0])
def test_a_weak_neighbour_far_from_the_rest_is_found_and_decoded_at_its_own_delay(delay):
    observation, table = observed({2: (25, 0.0), 3: (3, delay)})
    assert table.tracks[3].delay == pytest.approx(delay, abs=0.6)
    assert table.tracks[3].snr_db == pytest.approx(3, abs=2)
    decoded = decoded_from(observation)
    assert sorted(each.addresses.tolist() for each in decoded) == [[2], [3]]
    assert all((each.messages == MESSAGES).mean() > 0.9 for each in decoded)


def test_strong_neighbours_that_are_whole_slots_away_are_taken_out_of_a_weak_ones_frames():
    observation, _ = observed({2: (3, 0.0)} | {3 + k: (30, 16.0 * (1 + k % 4)) for k in range(12)})
    part = next(part for part in cut_slots(observation, LAYOUT) if 2 in part.addresses[part.wanted])
    assert sorted(set(part.slot_shifts)) == [0, 1, 2, 3, 4]
    unshifted = replace(part, slot_shifts=0 * part.slot_shifts)
    right = [(SuperframeDecoder().decode(each).messages == MESSAGES).mean() for each in (part, unshifted)]
    assert right[0] > 0.9 and right[1] < 0.5


def test_a_listed_neighbour_is_searched_for_too_and_no_other_is_taken():
    _, table = observed({2: (10, 50.0), 3: (10, 0.0)}, NeighborTable([2], LAYOUT))
    assert [(track.address, round(track.delay)) for track in table.heard_since(0)] == [(2, 50)]


@pytest.mark.parametrize("own", [1, 2])
def test_a_neighbours_beacon_is_hidden_when_the_own_has_the_same_slots(own):
    times = CLOCK.start + superframe(own).nonzero()[0] * CLOCK.slot_length
    cleared = blank(window(pulses(superframe(2), 10)), CLOCK, LAYOUT, times)
    found = survey(cleared, NeighborTable([2], LAYOUT), LAYOUT, None, True, 0.0)
    assert found.evidence.hidden_beacon == (own == 2)


def test_a_radio_far_ahead_of_the_clock_does_not_spoil_the_check_of_the_own_echo():
    levels = dict.fromkeys(range(2, 12), (25, 0.0)) | {12: (10, -15.0)}
    heard = window(*(pulses(superframe(a), snr, delay=delay) for a, (snr, delay) in levels.items()))
    table = NeighborTable(list(levels), LAYOUT)
    for address, (snr, delay) in levels.items():
        table.tracks[address] = Track(address, 1e-6, delay, power=amplitude(snr) ** 2)
    evidence = survey(blank(heard, CLOCK, LAYOUT, NOTHING), table, LAYOUT, None, True, 0.0).evidence
    assert sorted(evidence.delays) == [-15, 0]
    assert decibels(evidence.without_beacons(heard.slots(CLOCK, LAYOUT.beacon_start, 192)[0])) < 6


def test_a_twin_is_noticed():
    cleared = blank(window(pulses(superframe(1), 10)), CLOCK, LAYOUT, NOTHING)
    scores = [
        survey(cleared, NeighborTable([], LAYOUT), LAYOUT, own, False, 0.0).evidence.twin_score
        for own in (1, 2)
    ]
    assert scores[0] > 25
    assert scores[1] < 7


def test_frames_that_no_beacon_vouches_for_serve_packets_but_are_not_reported():
    observation, table = observed({2: (20, 0.0)}, superframes=4)
    assert decoded_from(observation)[0].reported.all()

    symbols = superframe(2, 3, MESSAGES)
    symbols[LAYOUT.beacon_start :] = 0
    cleared = blank(window(pulses(symbols, 20)), CLOCK, LAYOUT, NOTHING)
    faded = replace(observation, cleared=cleared, views=survey(cleared, table, LAYOUT, None, True, 0.0).views)
    for doubted in (faded, replace(observation, own_in_place=False)):
        (decoded,) = decoded_from(doubted)
        assert (decoded.messages == MESSAGES).all()
        assert decoded.confidence.min() > 0.8
        assert not decoded.reported.any()


def wrong_guesses(snr_db, doppler, superframes=25):
    """Of one link at this slot SNR: (by the tracking decoder, by the one-frame decoder)."""
    (part,) = cut_slots(observed({2: (20, 0.0)}, superframes=4)[0], LAYOUT)
    rng, book = np.random.default_rng(1), Codebook(2, "bench")
    tracked, plain, wrong = SuperframeDecoder(), Decoder([book]), np.zeros(2, int)
    times = np.append(np.arange(24 * 96), 24 * 96 + 96) * 16e-6
    for _ in range(superframes):
        angles, phases = rng.uniform(0, 2 * np.pi, (2, 16 if doppler else 1, 1))
        gains = np.exp(1j * (2 * np.pi * doppler * np.cos(angles) * times + phases)).sum(axis=0) / np.sqrt(
            len(angles)
        )
        gains *= 10 ** (snr_db / 20)
        messages, slots = rng.integers(1024, size=24), rng.normal(size=(24, 96, 2)) @ [1, 1j] / np.sqrt(2)
        slots += gains[:-1].reshape(24, 96) * [book.codeword(message) for message in messages]
        priors = {
            "gain_variances": 1 / 32,
            "cfos": 0.0,
            "cfo_variances": (2 * np.pi * max(doppler, 4) * 16e-6) ** 2 / 2,
            "slope_variances": np.inf,
            "curvature_variances": np.inf,
            "powers": 10 ** (snr_db / 10),
        }
        priors["gains"] = gains[-1] + rng.normal(size=2) @ [1, 1j] / 8
        frames = replace(part, values=slots, **{key: np.array([value]) for key, value in priors.items()})
        wrong[0] += (tracked.decode(frames).messages[0] != messages).sum()
        wrong[1] += sum(
            plain.decode(*frame).messages[0] != m
            for *frame, m in zip(slots, part.erased, messages, strict=True)
        )
    return wrong


def test_tracking_a_steady_link_gets_far_fewer_frames_wrong():
    tracked, plain = wrong_guesses(-1, 0)
    assert tracked < 0.55 * plain


@pytest.mark.parametrize("doppler", [20, 80])
def test_tracking_does_no_worse_than_none_in_fast_fading(doppler):
    tracked, plain = wrong_guesses(8, doppler)
    assert tracked <= 1.25 * plain + 2


def weak_frames():
    """Decoded, of a neighbour at a slot SNR of 3 dB."""
    (part,) = cut_slots(observed({2: (20, 0.0)}, superframes=4)[0], LAYOUT)
    values = np.sqrt(2) * np.array([Codebook(2, "bench").codeword(message) for message in MESSAGES], complex)
    values += np.random.default_rng(2).normal(size=(24, 96, 2)) @ [1, 1j] / np.sqrt(2)
    priors = {"gains": 0j, "gain_variances": 2.0, "powers": 2.0, "cfos": 0.0}
    return SuperframeDecoder().decode(
        replace(part, values=values, **{k: np.array([v]) for k, v in priors.items()})
    )


def test_the_frames_around_one_weigh_in_on_whether_it_was_sent(monkeypatch):
    with_context = weak_frames().confidence
    monkeypatch.setattr("rodd.receive.tracking.weigh_activity", lambda confidence, odds: None)
    assert with_context.sum() > weak_frames().confidence.sum()


def test_the_rounds_of_one_frame_end_where_its_first_pass_does():
    (part,) = cut_slots(observed({2: (30, 0.0), 3: (0, 0.0)}, superframes=4)[0], LAYOUT)
    rounds = SuperframeDecoder().rounds(part, 5)
    assert rounds.confidence.shape == (len(rounds.noise_variance), 2)
    assert rounds.confidence[0, 0] > 0.99 and rounds.confidence[-1].min() > 0.99
    assert rounds.noise_variance[-1] < rounds.noise_variance[0] / 2


def test_a_users_decoder_can_ask_for_the_frame_number_and_the_trackers_priors():
    (part,), given = cut_slots(observed({2: (20, 0.0)}, superframes=4)[0], LAYOUT), {}

    class Curious:
        def __init__(self, books):
            self.decoder = Decoder(books)

        def decode(self, received, erased, frame, priors):
            given[frame] = priors
            return self.decoder.decode(received, erased, priors=priors)

    decoded = SuperframeDecoder(algorithm=Curious).decode(part)
    assert (decoded.messages == MESSAGES).all() and decoded.reported.all()
    assert list(given) == [part.first_frame + frame for frame in reversed(range(24))]
    first = given[part.first_frame]
    assert first.gains == pytest.approx(decoded.gains[:, 0], rel=0.1)
    assert first.gain_variances < 0.1 * part.powers  # The beacon alone says nothing of so early a frame.


def test_the_reference_decodes_a_superframe():
    (part,) = cut_slots(observed({2: (20, 0.0)}, superframes=4)[0], LAYOUT)
    last = replace(part, values=part.values[-2:], erased=part.erased[-2:])
    decoded = SuperframeDecoder(algorithm="reference").decode(last)
    assert (decoded.messages == MESSAGES[-2:]).all() and decoded.reported.all()


def test_a_strangers_pulses_are_seen_between_runs_of_the_own():
    samples = np.ones(2 * BLOCK, np.complex64)
    kept = away_from(BLOCK + np.arange(1000.0, 2000, 96), Window(samples, 0), 2 * BLOCK)
    assert not kept[1000:2000].any() and kept[:800].all() and kept[2200:].all()
