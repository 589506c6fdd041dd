"""A map of where a scenario's radios go."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rodd.errors import InputError
from rodd.sim.channel.motion import Motion
from rodd.sim.scenario import Radio, Scenario

_MOMENTS = 400
_MOST_LABELS = 24  # Any more addresses would hide each other.
_LONGEST_SIDE = 6  # times the shorter, up to which both axes have the same scale


def draw_map(scenario: Scenario) -> Figure:
    """From above, over the scenario's duration. A track ends at a dot, which is hollow if it has left."""
    if not scenario.placed:
        raise InputError(
            "a map needs radios with positions or trajectories, and this scenario has only links"
        )
    motion, times = Motion(scenario), np.linspace(0, scenario.duration, _MOMENTS)
    tracks = np.stack([motion.positions(time)[:, :2] for time in times], axis=1)
    on = np.array([_is_on(scenario, radio, times) for radio in scenario.radios])
    width, height = np.maximum(np.ptp(tracks.reshape(-1, 2), axis=0), 1)
    figure = Figure(figsize=(7, 1 + 6 * np.clip(height / width, 0.3, 1)), layout="constrained")
    axes = figure.subplots()
    _draw_links(axes, scenario, motion, on[:, -1])
    colors = colormaps["tab10"]
    for number, (radio, track, seen) in enumerate(zip(scenario.radios, tracks, on, strict=True)):
        if seen.any():
            color, end = colors(number % colors.N), track[seen][-1]
            axes.plot(*np.where(seen, track.T, np.nan), color=color, linewidth=1)
            axes.plot(*end, "o", color=color, markersize=4, markerfacecolor=color if seen[-1] else "white")
            if len(tracks) <= _MOST_LABELS:
                axes.annotate(str(radio.address), end, (3, 3), textcoords="offset points", fontsize=8)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(
        f"{len(tracks)} radios over {scenario.duration:g} s. "
        f"Grey lines are the links of {scenario.in_range_snr_db:g} dB or more at the end.",
        fontsize=9,
    )
    if max(width / height, height / width) <= _LONGEST_SIDE:
        axes.set_aspect("equal", "datalim")
    return figure


def _draw_links(axes: Axes, scenario: Scenario, motion: Motion, on: np.ndarray) -> None:
    strong = motion.snr_db(motion.distances(scenario.duration)) >= scenario.in_range_snr_db
    pairs = np.argwhere(np.triu((strong | strong.T) & on & on[:, None], 1))
    ends = motion.positions(scenario.duration)[pairs, :2]
    axes.add_collection(LineCollection(list(ends), colors="0.85", linewidths=0.4, zorder=0))


def _is_on(scenario: Scenario, radio: Radio, times: np.ndarray) -> np.ndarray:
    if radio.trajectory:
        starts, ends = np.reshape(radio.trajectory.spans(), (-1, 2, 1)).transpose(1, 0, 2)
        return ((starts <= times) & (times <= ends)).any(axis=0)
    events = [one for one in scenario.events if one.radio == radio.address and one.type in ("join", "leave")]
    events.sort(key=lambda event: event.time)
    on = np.full(len(times), not events or events[0].type == "leave")
    for event in events:
        on[times >= event.time] = event.type == "join"
    return on
