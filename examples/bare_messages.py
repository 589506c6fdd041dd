"""Four simulated radios all broadcast a few 10-bit messages at once, and each prints what it heard.

Run: .venv/bin/python examples/bare_messages.py
"""

import rodd
from rodd.sim import Network, load_scenario

scenario = load_scenario("bench")
nodes = [rodd.FrameNode(address) for address in scenario.addresses]
network = Network(scenario, seed=1, nodes=nodes)

network.run(2)  # seconds of air, in which the radios find each other
for node in nodes:
    node.send([100 * node.address + count for count in range(3)])
network.run(2.6)

for index, node in enumerate(nodes):
    for _, heard in network.messages(index):
        print(
            f"{node.address} heard {heard.message} from {heard.source} in frame {heard.frame}: "
            f"confidence {heard.confidence:.3f}, SNR {heard.snr_db:.0f} dB"
        )
