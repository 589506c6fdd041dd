"""The model of STDMA, against cases that can be worked out by hand."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner

from rodd import InputError, Node
from rodd.sim.channel import Channel
from rodd.sim.channel.hardware import NOISE_LEVEL
from rodd.sim.layouts import room
from rodd.sim.ledger import Tally
from rodd.sim.scenario import Event, Link, Radio, Scenario
from rodd.sim.stdma.modem import BurstModel, StdmaFrame
from rodd.sim.stdma.network import StdmaNetwork
from rodd.sim.stdma.reservations import Planner, Reservation, SlotMaps
from rodd.study.measure.points import make_point
from rodd_cli.measure import command

STILL = {"rice_factor": 1e9}
# 5.6 dB at a symbol, less the filter's 8.18 dB, plus the back-off of 3.5 dB.
LEAST_SNR_DB = 5.6 - 10 * math.log10(1e6 / 152e3) + 3.5


def run(scenario, start, end, modem="stdma", interval=0.1, phases=None, seed=0):
    phases = phases or np.random.default_rng(seed).uniform(0, interval, len(scenario.radios)).tolist()
    network = StdmaNetwork(scenario, seed, BurstModel.parse(modem, 1e6), 24, interval, phases)
    network.run(end + interval)
    return network.scorer.tallies(start, end)


def share(tallies):
    total = sum(tallies.values(), Tally())
    assert total.expected and not total.wrong
    return total.delivered / total.expected


def with_slots(count):
    """A modem with the usual threshold, and this many slots a second."""
    return f"stdma:rate={330 * count},threshold=5.6"


def test_the_usual_modem_sends_690_bursts_a_second_and_a_faster_one_needs_more_signal():
    usual, fast = BurstModel.parse("stdma", 1e6), BurstModel.parse("stdma:rate=456k", 1e6)
    assert (usual.rate, usual.threshold, usual.frame(24, 0.1).slots) == (228e3, 5.6, 690)
    assert (fast.threshold, fast.frame(24, 0.1).slots) == (11.5, 1381)  # 3 bits need an SNR of 7, plus 3 dB
    assert BurstModel.parse(str(fast), 1e6) == fast
    assert BurstModel.parse("stdma:rate=1.2m", 1e6).rate == 1.2e6


@pytest.mark.parametrize(("margin_db", "expected"), [(0.05, 1), (-0.05, 0)])
def test_a_still_link_works_from_the_threshold_up(margin_db, expected):
    assert share(run(room(2, LEAST_SNR_DB + margin_db, **STILL), 3, 4, phases=[0, 0.05])) == expected


def test_a_fading_link_loses_what_rayleigh_says():
    tallies = run(room(6, 10, doppler=50, rice_factor=0), 3, 13, phases=[n / 60 for n in range(6)])
    assert share(tallies) == pytest.approx(math.exp(-(10 ** ((LEAST_SNR_DB - 10) / 10))), abs=0.025)


def test_a_report_is_as_fresh_as_its_window_allows():
    tallies = run(room(2, 20, **STILL), 3, 8, phases=[0.01, 0.06])
    for tally in tallies.values():
        assert tally.delivered == tally.expected == 50
        assert 0 < tally.worst_delay < 0.02 + 0.0015 + 0.0042  # the window, a burst and a step
        assert tally.total_age / tally.seconds == pytest.approx(0.05 + tally.total_delay / 50, abs=0.003)


def test_two_radios_in_one_slot_hear_nothing_and_a_third_hears_only_a_far_stronger_one():
    def heard(weaker_db):
        links = (Link((1, 2), 30), Link((1, 3), 30), Link((2, 3), weaker_db))
        scenario = Scenario((Radio(1), Radio(2), Radio(3)), links, **STILL)
        # With two slots to a report, a window is one slot, so radios 1 and 2 have no choice.
        tallies = run(scenario, 3, 4, with_slots(20), phases=[0.01, 0.01, 0.06])
        return {link for link, tally in tallies.items() if tally.delivered}

    assert heard(24.5) == {(3, 1), (3, 2)}
    assert heard(24.3) == {(3, 1), (3, 2), (1, 3)}


@pytest.mark.parametrize("snr_db", [20, -2], ids=["decoded", "only sensed"])
def test_radios_keep_out_of_each_others_slots(snr_db):
    # Radio 5 watches four that share windows of 4 slots. At random, 42% of their bursts would be alone.
    radios = tuple(Radio(number + 1, start=1.25 * (number % 4)) for number in range(5))
    links = (*room(4, snr_db).links, *(Link((one, 5), 20) for one in range(1, 5)))
    scenario = Scenario(radios, links, **STILL)
    tallies = run(scenario, 6, 14, with_slots(190), phases=[0.001] * 4 + [0.05])
    watched = share({link: tally for link, tally in tallies.items() if link[1] == 5})
    assert watched > (0.95 if snr_db == 20 else 0.6)


def test_a_radio_picks_among_the_free_slots_of_its_window_or_else_that_of_the_farthest_owner():
    frame = StdmaFrame(reports=10, slots=190, seconds=1)
    maps = SlotMaps(1, frame)
    planner = Planner(0, 0.001, frame, maps, np.random.default_rng(0))

    def picks():
        return [planner.enter(1.0) for _ in range(300)]

    def reserve(slot, power, last_slot=10_000):
        maps.note_owner(np.array([True]), np.array([power]), Reservation(0, slot, last_slot))

    assert {one.slot for one in picks()} == {191, 192, 193, 194}
    assert {(one.last_slot - one.slot) // 190 + 1 for one in picks()} == {3, 4, 5, 6, 7}
    reserve(1, 100.0), reserve(2, 30.0), reserve(3, 1000.0, last_slot=3)
    assert {one.slot for one in picks()} == {193, 194}
    reserve(193, 1000.0), reserve(4, 50.0)
    assert {one.slot for one in picks()} == {192}


def test_hidden_radios_collide_as_often_as_chance_has_it():
    hidden = [Link((one, 9), 20) for one in range(1, 9)]
    scenario = Scenario(tuple(map(Radio, range(1, 10))), tuple(hidden), **STILL)
    tallies = run(scenario, 3, 23, phases=[0.001] * 8 + [0.05])
    alone = (1 - 1 / 14) ** 7
    assert share({link: one for link, one in tallies.items() if link[1] == 9}) == pytest.approx(
        alone, abs=0.12
    )


def test_a_radio_that_comes_back_listens_for_a_frame_first():
    events = (Event(3, "leave", 2), Event(4, "join", 2))
    tallies = run(room(2, 20, events=events, **STILL), 4, 7, phases=[0.03, 0.08])
    assert (tallies[2, 1].expected, tallies[2, 1].delivered, tallies[1, 2].delivered) == (30, 20, 30)


def test_the_model_meets_the_fades_that_the_waveform_does():
    radios = (Radio(1, 0, position=(0, 0), velocity=(20, 0)), Radio(2, 0, position=(60, 0)))
    scenario = Scenario(radios, doppler=20, rice_factor=0.5, reference_snr_db=90)
    waveform, model = Channel(scenario, 5), Channel(scenario, 5)
    measured, expected = [], []
    for _ in range(150):
        waveform.on_step[:] = [lambda _: measured.append(waveform.gains_at(1, np.array([0.3]))[0, 0])]
        waveform.step()
        expected.append(model.step_powers()(0, 0.3)[1])
    assert np.abs(np.array(measured) / NOISE_LEVEL) ** 2 == pytest.approx(expected, rel=1e-6)
    assert min(expected) < 0.1 * max(expected)


def test_the_command_labels_it_as_a_model_and_sweeps_its_settings():
    access = "stdma,stdma:rate=456k,backoff=6"
    arguments = f"--access {access} --radios 2 --snr 5 --set rice_factor=1e9 --size 24 --trials 1 --workers 1"
    result = CliRunner().invoke(command, [*arguments.split(), "--json"])
    usual, fast = json.loads(result.stdout)
    assert (usual["air"], usual["undelivered"], usual["unsettled"]) == ("model", 0, 0)
    assert fast["schedule"] == "stdma:rate=456000,threshold=11.5,backoff=6,overhead=138"
    assert fast["undelivered"] == fast["messages"] > 0


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"size": None}, "give --size"),
        ({"interval": 0}, "reserve a slot for each packet"),
        ({"interval": 0.001}, "reserve a slot for each packet"),
        ({"interval": 2}, "reserve a slot for each packet"),
        ({"scenario": "crowded-band"}, "interferers"),
        ({"access": "stdma:speed=1"}, "takes rate, threshold"),
        ({"access": "stdma:rate=fast"}, "not a number"),
        ({"access": "stdma:rate=90M"}, "bits a symbol"),
        ({"access": "stdmas"}, "cannot read access"),
    ],
)
def test_what_it_cannot_model_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        make_point(**{"access": "stdma", "size": 24, **settings})


def test_a_node_says_that_it_is_only_a_model():
    with pytest.raises(InputError, match="only a model"):
        Node(1, access="stdma")
