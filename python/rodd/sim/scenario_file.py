"""Where programs written for earlier releases find the reader of scenario files."""

from rodd.sim.scenario import load_scenario, parse_scenario, shipped_scenarios

__all__ = ["load_scenario", "parse_scenario", "shipped_scenarios"]
