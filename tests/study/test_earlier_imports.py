"""What the manual and the examples of earlier releases imported."""

import importlib

import pytest

SHOWN = {
    "rodd.sim.network": "Network",
    "rodd.sim.scenario": "Link Radio Scenario",
    "rodd.sim.scenario_file": "load_scenario",
    "rodd.study.points": "make_grid",
    "rodd.study.sweep": "run_sweep",
    "rodd.study.waveform.plots": "plot_rows",
    "rodd.study.waveform.points": "make_points",
    "rodd.study.waveform.simulated": "run_simulated",
}


@pytest.mark.parametrize("module", SHOWN)
def test_it_can_still_be_imported(module):
    assert all(callable(getattr(importlib.import_module(module), name)) for name in SHOWN[module].split())
