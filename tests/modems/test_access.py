"""ALOHA and TDMA: their text, what they put on the air, and their decoder."""

import re
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rodd
from rodd.air.burst import sync_code
from rodd.air.transmitter import Transmitter
from rodd.modems.bursts.bursts import Bursts
from rodd.modems.bursts.cancellation import decode_frame
from rodd.modems.bursts.code import code_table, multipliers
from rodd.modems.bursts.decoder import BurstDecoder
from rodd.modems.bursts.schedule import Aloha, Tdma
from rodd.modems.bursts.text import parse_access
from rodd.modems.table import modem_for
from rodd.sim.network import Network
from rodd.sim.scenario import Radio, Scenario, full_mesh
from rodd.study.modems.bursts import missed, superframe
from signals import transmitter_of

BENCH = rodd.Profile.parse("bench")
ALOHA = Aloha.tuned(BENCH)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        (" RODD ", "None"),
        ("aloha", "aloha:turns=16,repeats=6"),
        ("ALOHA: repeats = 2, turns = 8", "aloha:turns=8,repeats=2"),
        ("tdma:3 1 2", "tdma:1,2,3"),
        ("tdma: 2, 7 + 1", "tdma:1+7,2"),
    ],
)
def test_access_is_read_as_people_type_it(text, meaning):
    assert str(parse_access(text, BENCH)) == meaning


@given(st.sampled_from(["", "aloha:", "tdma:"]), st.text("0123456789,+= turnsepa-\0٣", max_size=24))
def test_any_text_gives_a_schedule_that_reads_back_or_a_clear_error(start, rest):
    try:
        schedule = parse_access(start + rest, BENCH)
    except rodd.InputError:
        return
    assert parse_access(str(schedule), BENCH) == schedule


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"access": "csma"}, "USB"),
        ({"access": None}, "cannot read access"),
        ({"access": "tdma"}, "list of addresses"),
        ({"access": "tdma:2,3"}, "radio 1 has no turn"),
        ({"access": "tdma:1,2+1"}, "duplicate address 1"),
        ({"access": "aloha:turns=25,repeats=2"}, "do not fit"),
        ({"access": "aloha:turns=4,repeats=4"}, "repeats"),
        ({"access": "aloha", "profile": "wide"}, "wide"),
        ({"access": "aloha", "algorithm": "algorithm1"}, "own code and decoder"),
    ],
)
def test_a_node_refuses_what_cannot_work(options, cause):
    with pytest.raises(rodd.InputError, match=cause):
        rodd.Node(1, **options)


def test_the_documented_vectors_hold():
    page = (Path(__file__).parents[2] / "docs/access-format.md").read_text()
    stated = dict(
        line.split(" = ") for line in re.search(r"```vectors\n(.*?)\n```", page, re.S)[1].split("\n")
    )
    bursts = Bursts(ALOHA, BENCH)
    places, scrambling = (part[1] for part in bursts.places(4660, 2400))
    quarters = np.round(np.angle(scrambling[:6]) / (np.pi / 2)).astype(int) % 4
    longest = " ".join(map(str, multipliers(10, 64)))
    assert stated == {
        "aloha on bench, P": " ".join(map(str, bursts.profile.key_fields)),
        "tdma:1+7,2 on bench, P": " ".join(map(str, Bursts(Tdma(((1, 7), (2,))), BENCH).profile.key_fields)),
        "multipliers for 10 bits, 6 pulses": " ".join(map(str, multipliers(10, 6))),
        "multipliers for 10 bits, 8 pulses": " ".join(map(str, multipliers(10, 8))),
        "for 64 pulses, the CRC-32 of that spelling": f"{zlib.crc32(longest.encode()):08x}",
        "aloha on bench, turns in frame 2401": " ".join(map(str, places[::6] // 6)),
        "q in the first of those turns": " ".join(map(str, quarters)),
    }


@pytest.mark.parametrize(
    ("bits", "length", "most"), [(10, 6, 0.85), (10, 12, 0.57), (5, 3, 0.9), (1, 2, 0.01)]
)
def test_no_gain_turns_one_word_into_another(bits, length, most):
    real, imaginary = code_table(bits, length)
    words = real + 1j * imaginary
    likeness = np.abs(words.conj().T @ words) / length - np.eye(1 << bits)
    assert np.allclose(np.abs(words), 1) and likeness.max() < most


def test_bursts_have_the_peak_power_of_rodd_and_keep_to_their_turn():
    own = Transmitter(modem_for(rodd.Settings(2, access="tdma:1,2,3")).message_content(None), standalone=True)
    peaks = []
    for transmitter in (own, transmitter_of(2, BENCH, standalone=True)):
        transmitter.content.queue.put(np.arange(24))
        peaks.append(np.abs(transmitter.transmit(14 * transmitter.layout.samples)).max())
    (sent,) = (sent for sent in own.reports if sent.messages.max() >= 0)
    frames = sent.symbols[own.layout.data_start : own.layout.beacon_start].reshape(24, 96)
    assert np.allclose(np.abs(frames), np.repeat([0, 1, 0], 32)) and peaks[0] == pytest.approx(peaks[1])


def test_radios_that_disagree_on_access_have_different_sync_bursts():
    schedules = [ALOHA, Aloha(16, 5), Tdma(((1,), (2,))), Tdma(((1,), (2,), (3,))), Tdma(((1, 2), (3,)))]
    profiles = [BENCH, *(Bursts(schedule, BENCH).profile for schedule in schedules)]
    assert len({sync_code(profile).symbols(0).tobytes() for profile in profiles}) == len(profiles)


def test_a_plan_shares_turns_only_beyond_two_hops():
    ring = {one: {one % 9 + 1, (one - 2) % 9 + 1} for one in range(1, 10)}
    assert str(Tdma.planned(ring)) == "tdma:1+4+7,2+5+8,3+6+9"


def test_aloha_resolves_collisions_by_repeats_and_cancelling():
    # Eleven neighbours put four bursts in a turn, on average, so hardly any is ever alone.
    tuned, once = (missed(schedule, BENCH, 12, [10, 35], 4, seed=7) for schedule in (ALOHA, Aloha(16, 1)))
    assert max(tuned) < 0.01 and once[0] > 0.1


def decode(change, snr_db=(30, 20, 12), schedule=ALOHA):
    bursts, rng = Bursts(schedule, BENCH), np.random.default_rng(3)
    heard, sent = superframe(bursts, np.array(snr_db, float), rng)
    decoded = BurstDecoder(bursts).decode(change(heard, rng))
    return decoded.reported & (decoded.messages == sent), decoded.reported


def test_a_stranger_in_some_turns_costs_only_those_repeats():
    def jam(heard, rng):
        turns = np.repeat(rng.random((24, 16)) < 0.2, 6, axis=1)
        return replace(
            heard, values=heard.values + 300 * turns * np.exp(2j * np.pi * rng.random(turns.shape))
        )

    assert decode(jam)[0].mean() > 0.9


def test_a_strong_sender_off_frequency_is_still_cancelled():
    bursts, rng = Bursts(ALOHA, BENCH), np.random.default_rng(3)
    heard, sent = superframe(bursts, np.array([35.0, 35.0, 35.0, 35.0, 12.0]), rng)
    # Each frame turns its own way, as in fast fading, and the beacons have warned of that.
    turning = np.exp(8e-3j * rng.normal(size=(24, 1)) * (np.arange(96) - 47.5))
    places, scrambling = (
        np.stack(part, axis=1)
        for part in zip(*(bursts.places(a, heard.first_frame) for a in range(2, 7)), strict=True)
    )
    priors = heard.gains, heard.gain_variances, np.zeros(5), np.full(5, 8e-3**2)
    found = [
        decode_frame(values, erased, 1.0, bursts.table, bursts.length, *pulses, np.zeros(5), *priors)
        for values, erased, *pulses in zip(
            heard.values * turning, heard.erased, places, scrambling, strict=True
        )
    ]
    assert (
        sum(each[0][4] == message and each[1][4] > 0.99 for each, message in zip(found, sent[4], strict=True))
        >= 23
    )


@pytest.mark.parametrize("level", [1, 30])
def test_noise_of_any_level_is_not_taken_for_messages(level):
    def silence(heard, rng):
        return replace(heard, values=level * (rng.normal(size=(24, 96, 2)) @ np.array([0.7, 0.7j])))

    assert not decode(silence)[1].any()


def test_a_neighbour_without_a_turn_is_silent():
    def rename(heard, rng):
        return replace(heard, addresses=np.array([2, 99, 4]))

    right, reported = decode(rename, schedule=Tdma(((1,), (2,), (3,), (4,))))
    assert right[[0, 2]].all() and not reported[1].any()


@pytest.mark.parametrize("access", ["aloha", "tdma:1,2,3"])
def test_packets_cross_the_simulated_air(access):
    scenario = Scenario(
        tuple(Radio(address, start=0.1 * address) for address in (1, 2, 3)), full_mesh([1, 2, 3])
    )
    network = Network(scenario, 5, [rodd.Node(address, access=access) for address in (1, 2, 3)])
    assert network.run(4, lambda: network.time > 0.4 and network.settled())
    for node in network.nodes:
        node.send(b"from %d" % node.address)
    assert network.run(network.time + 0.6, lambda: all(len(heard) == 2 for heard in network.packets))
    assert sorted(packet.payload for _, packet in network.packets[0]) == [b"from 2", b"from 3"]
