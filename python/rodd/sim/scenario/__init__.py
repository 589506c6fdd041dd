"""What is simulated, and the files that describe it (docs/scenarios.md)."""

from rodd.sim.scenario.file import load_scenario, parse_scenario, shipped_scenarios
from rodd.sim.scenario.scenario import (
    CAPTURE_RATES,
    DOPPLER,
    MAX_DELAY,
    MAX_DURATION,
    MAX_RADIOS,
    ONE_PATH,
    RICE_FACTOR,
    Event,
    Interferer,
    Link,
    Paths,
    Radio,
    Scenario,
    Spread,
    full_mesh,
    graded_mesh,
    pick,
    with_mesh,
)
from rodd.sim.scenario.trajectory import Trajectory

__all__ = [
    "CAPTURE_RATES",
    "DOPPLER",
    "MAX_DELAY",
    "MAX_DURATION",
    "MAX_RADIOS",
    "ONE_PATH",
    "RICE_FACTOR",
    "Event",
    "Interferer",
    "Link",
    "Paths",
    "Radio",
    "Scenario",
    "Spread",
    "Trajectory",
    "full_mesh",
    "graded_mesh",
    "load_scenario",
    "parse_scenario",
    "pick",
    "shipped_scenarios",
    "with_mesh",
]
