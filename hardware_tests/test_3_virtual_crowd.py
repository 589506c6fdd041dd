"""The second radio plays --virtual simulated radios to a node on the first (docs/virtual-crowd.md).

It passes if the node's share of packets is within 2 points of a simulated radio's, and none is wrong.
"""

import pytest

from rodd.study.measure.points import make_point
from rodd.study.measure.results import MEASUREMENT
from rodd.study.results import Results
from rodd.study.virtual.experiment import VirtualBench, on_bench, play_all, render_all

LARGEST_GAP = 0.02


@pytest.mark.radios(2)
def test_a_virtual_crowd(rig, section, tmp_path):
    node, player = rig.radios[:2]
    point = make_point(
        radios=rig.virtual + 1, sample=1, profile="crowd", size=24, trials=1, seconds=rig.watch,
        carrier=node.carrier, sample_rate=node.sample_rate,
    )  # fmt: skip
    bench = VirtualBench(node.uri, player.uri, node.transmit_gain, node.receive_gain, player.transmit_gain)

    def notify(text):
        section.note("notice", text)

    [simulated] = render_all([point], tmp_path, notify)
    [played] = play_all(on_bench([point], bench), tmp_path, bench, Results(None, MEASUREMENT), notify)
    for row in (simulated, played):
        delivered = row["messages"] - row["undelivered"]
        section.note(row["air"], f"{delivered} of {row['messages']} packets, {row['wrong']} wrong")
    assert played["wrong"] == 0
    assert played["undelivered"] - simulated["undelivered"] <= LARGEST_GAP * played["messages"]
