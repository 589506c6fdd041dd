"""Simulated air, on which whole radios run. The names in `__all__` are the stable interface."""

from rodd.sim.network import Network
from rodd.sim.scenario import Event, Interferer, Link, Radio, Scenario, full_mesh
from rodd.sim.scenario_file import load_scenario

__all__ = ["Event", "Interferer", "Link", "Network", "Radio", "Scenario", "full_mesh", "load_scenario"]
