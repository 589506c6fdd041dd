"""Write the scenario files in this folder: the fast, crowded and distant airs that the receiver is held to.

    python benchmarks/moving/write.py
    rodd measure --scenario benchmarks/moving/road-48.toml ...

On the road and the plane the radios keep their places, so that the same links are scored throughout. Their
speed is in `doppler` and `shift`. Links of 10 dB or more are scored, and all the weaker ones stay in the air.
"""

import itertools
import math
from pathlib import Path

import numpy as np

LIGHT_SPEED = 299_792_458.0
SCORED_DB = 10


def write(name, about, settings, radios, links=()):
    lines = [f"# {about}", "# Written by write.py.", "version = 4"]
    lines += [f"{key} = {value!r}".replace("'", '"') for key, value in settings.items()]
    for table, rows in (("radio", radios), ("link", links)):
        if rows:
            lines += ["", f"{table} = [", *(f"    {{ {row} }}," for row in rows), "]"]
    Path(__file__).with_name(f"{name}.toml").write_text("\n".join(lines) + "\n")


def mesh(name, about, count, **settings):
    radios = [f"address = {address}" for address in range(1, count + 1)]
    write(name, about, {**settings, "mesh_snr_db": [10, 40]}, radios)


def scattered(name, about, count, area, gap, neighbors, **settings):
    """Radios at random in `area`, at least `gap` metres apart, with `neighbors` scored links on average."""
    rng, places = np.random.default_rng(0), []
    while len(places) < count:
        place = np.round(rng.uniform((0, 0), area), 1).tolist()
        if all(math.dist(place, other) >= gap for other in places):
            places.append(place)
    distances = sorted(math.dist(*pair) for pair in itertools.combinations(places, 2))
    loss_db = 10 * settings["path_loss_exponent"] * math.log10(distances[count * neighbors // 2])
    levels = {"reference_snr_db": round(SCORED_DB + loss_db, 1), "in_range_snr_db": SCORED_DB}
    radios = [f"address = {number}, position = {place}" for number, place in enumerate(sorted(places), 1)]
    write(name, about, {**settings, **levels}, radios)


def far(name, about, places, **settings):
    links = [
        f"between = [{one}, {other}], snr_db = [15, 30], delay = {math.dist(here, there) / LIGHT_SPEED:.3e}"
        for (one, here), (other, there) in itertools.combinations(enumerate(places, 1), 2)
    ]
    write(name, about, settings, [f"address = {number + 1}" for number in range(len(places))], links)


def main():
    for count, profile, doppler in ((32, "crowd", 50), (24, "bench", 50), (64, "crowd", 20)):
        about = f"{count} radios at 10 to 40 dB, with Rayleigh fading at {doppler} Hz."
        mesh(f"rayleigh-{count}", about, count, profile=profile, doppler=doppler, rice_factor=0)
    about = "16 drones in sight of each other at 2.4 GHz, each link shifted by up to 400 Hz."
    mesh(
        "drones-16", about, 16, profile="crowd", carrier="2.4G", doppler=20, rice_factor=10, shift=[-400, 400]
    )
    rayleigh = {"profile": "crowd", "rice_factor": 0}
    about = "48 vehicles along a road, each with about 20 links of 10 dB or more."
    scattered(
        "road-48",
        about,
        48,
        (1200, 10),
        10,
        20,
        **rayleigh,
        doppler=50,
        shift=[-150, 150],
        path_loss_exponent=3,
    )
    about = "100 radios on a plane, each with about 10 links of 10 dB or more."
    scattered("plane-100", about, 100, (1000, 1000), 20, 10, **rayleigh, doppler=5, path_loss_exponent=4)
    places = [(0, 0), (10_000, 0), (2500, 2000), (6000, -3500)]
    far("far-4", "4 radios at 15 to 30 dB, from 3 to 10 km apart.", places, profile="bench")


if __name__ == "__main__":
    main()
