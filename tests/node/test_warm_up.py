"""A kernel that is first needed on the air stalls the stream while it is compiled or loaded."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
from rodd.node import warm_up
from rodd.sim.network import Network
from rodd.sim.scenario import Interferer, Radio, Scenario, full_mesh

def loaded():
    names = [name for name in sys.modules if name.startswith("rodd.") and not name.startswith("rodd.sim")]
    found = (one for name in names for one in vars(sys.modules[name]).values() if isinstance(one, Dispatcher))
    return {(one.py_func.__module__, one.__name__, str(types)) for one in found for types in one.signatures}

warm_up(sys.argv[1])
before = loaded()
radios = tuple(Radio(n, start=0.05 * n, latency=0.01, echo_db=20 * n + 30) for n in (1, 2, 3))
others = Interferer("tone", 20), Interferer("bursts", 40, duration=0.005, period=0.1)
links = full_mesh([1, 2, 3], (8, 30))
network = Network(Scenario(radios, links, (), sys.argv[1], doppler=5, rice_factor=0, interferers=others))
for node in network.nodes * 20:
    node.send(bytes(40))
assert network.run(5, lambda: min(map(len, network.packets)) > 8)
# Compiling the simulator also compiles the helpers that it calls.
late = {one[:2] for one in loaded() - before if not one[0].startswith(("rodd.sim", "rodd._kernels"))}
assert "check_short_runs" in str(before) and not late, late
"""


@pytest.mark.parametrize("profile", ["bench", "wide"])
def test_warming_up_leaves_no_kernel_for_later(profile):
    result = subprocess.run([sys.executable, "-c", SCRIPT, profile], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-2000:]
