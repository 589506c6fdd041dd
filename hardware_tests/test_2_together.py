"""The radios as a network.

They pass if each hears all the others within 10 s, at most 10% of --packets are missed at full gain and none
is wrong at any --attenuation-step, and 99% arrive on every link in --soak seconds.
"""

import itertools

import numpy as np
import pytest
from rig import stations, ticks, wait, wait_for_echo, wait_for_lock

from rodd.radio.pluto.facts import QUIETEST_TRANSMIT_GAIN
from rodd.study.statistics import wilson_interval

SETTLING_SECONDS = 0.5
SECONDS_A_PACKET = 0.15  # Ample; a sender that needs more has lost its lock or its echo.
WORST_MISS_RATE = 0.1
SOAK_DELIVERY = 0.99


def describe(count, total):
    low, high = wilson_interval(count, total)
    return f"{count} of {total} (95% interval {low:.1%} to {high:.1%})"


def wrong_packets(group):
    sent = {(station.address, payload) for station in group for payload in station.sent}
    return [
        packet for station in group for packet in station.heard if (packet.source, packet.payload) not in sent
    ]


@pytest.mark.radios(2)
def test_radios_lock(rig, section):
    with stations(rig.radios, section) as group:
        section.note("locked after", f"{wait_for_lock(group):.2f} s")
        for station in group:
            for neighbor in station.status().neighbors:
                ppm = 1e6 * neighbor.frequency_offset / station.live.settings.carrier
                heard = f"SNR {neighbor.snr_db:.1f} dB, {neighbor.frequency_offset:+.0f} Hz ({ppm:+.1f} ppm)"
                section.note(f"radio {station.address} hears {neighbor.address}", heard)


@pytest.mark.radios(2)
def test_miss_rate_against_attenuation(rig, section):
    """Turns the second radio down until the first hears nothing from it."""
    loudest = rig.radios[1].transmit_gain
    misses = {}
    with stations(rig.radios[:2], section) as group:
        listener, sender = group
        wait_for_lock(group)
        for attenuation in np.arange(0, loudest - QUIETEST_TRANSMIT_GAIN + 0.01, rig.attenuation_step):
            sender.live.set_transmit_gain(loudest - float(attenuation))
            arrived = send_batch(sender, listener, rig.packets)
            misses[attenuation] = rig.packets - len({packet.payload for packet in arrived})
            snr = f", SNR {np.mean([packet.snr_db for packet in arrived]):.1f} dB" if arrived else ""
            state = "" if sender.status().locked else f", sender is {sender.status().state}"
            section.note(
                f"{attenuation:g} dB", f"missed {describe(misses[attenuation], rig.packets)}{snr}{state}"
            )
            if not arrived:
                break

    rates = np.array(list(misses.values())) / rig.packets
    bounds = np.array([wilson_interval(count, rig.packets) for count in misses.values()]).T
    axes = section.plot("transmit attenuation (dB)", "share of packets missed")
    axes.errorbar(list(misses), rates, np.abs(bounds - rates), fmt="o-", capsize=3)
    assert not wrong_packets(group)
    assert rates[0] <= WORST_MISS_RATE, "packets are missed at full gain: see the SNR, and any clipping"


def send_batch(sender, listener, count):
    group, first = [sender, listener], len(sender.sent)
    wait(group, SETTLING_SECONDS)
    for _ in ticks(group, 1.5 + count * SECONDS_A_PACKET):
        sender.keep_sending(first + count)
        if len(sender.sent) == first + count and not sender.live.unsent:
            break
    batch = set(sender.sent[first:])
    # The listener's decoder may be behind.
    wait(group, 1, lambda: batch <= {packet.payload for packet in listener.heard_from(sender)})
    return [packet for packet in listener.heard_from(sender) if packet.payload in batch]


@pytest.mark.radios(1)
def test_soak(rig, section):
    """Every radio sends without pause. One alone has only to keep its streams whole."""
    with stations(rig.radios, section) as group:
        if len(group) > 1:
            wait_for_lock(group)
        else:
            wait_for_echo(group[0])
        history = {}
        for gone in ticks(group, rig.soak):
            history[round(gone * 200 / rig.soak)] = (gone, *(len(station.heard) for station in group))
            for station in group:
                station.keep_sending()
        if len(group) > 1:
            wait(group, 5, lambda: not any(station.live.unsent for station in group))
            # The listeners' decoders may be behind.
            pairs = list(itertools.permutations(group, 2))
            wait(group, 1, lambda: all(len(other.heard_from(one)) >= len(one.sent) for one, other in pairs))

    losses = 0
    for station in group:
        counts = {**station.live.health.counts, "echo lost": station.status().echo_losses}
        section.note(
            f"radio {station.address}", ", ".join(f"{name} {count}" for name, count in counts.items())
        )
        if pacer := station.live.pacer:
            section.note(f"radio {station.address}'s transmit latency", f"{pacer.lead:.3f} s")
        losses += sum(counts.values())
    if len(group) == 1:
        assert losses == 0, "samples were lost: lower --rate, or try another USB port"
        return

    times, *heard = np.array(list(history.values())).T
    axes = section.plot("seconds", "packets received")
    for station, totals in zip(group, heard, strict=True):
        axes.plot(times, totals, label=f"radio {station.address}")
    axes.legend()
    shares = []
    for sender, listener in itertools.permutations(group, 2):
        delivered = len({packet.payload for packet in listener.heard_from(sender)})
        section.note(f"from {sender.address} to {listener.address}", describe(delivered, len(sender.sent)))
        shares.append(delivered / len(sender.sent))
    assert not wrong_packets(group)
    assert min(shares) >= SOAK_DELIVERY
