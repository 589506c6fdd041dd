"""Redraw the map of the swarm scenario, in docs/scenarios.md."""

from pathlib import Path

from rodd.sim import load_scenario
from rodd.sim.scenario_map import draw_map

if __name__ == "__main__":
    draw_map(load_scenario("swarm")).savefig(Path(__file__).parents[1] / "images/swarm.png", dpi=150)
