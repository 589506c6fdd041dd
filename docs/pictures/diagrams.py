"""Draws the manual's diagrams into docs/images, from the library's own codebooks and layouts."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Rectangle

import rodd
from rodd.air.layout import SLOT_SAMPLES, layout_of

IMAGES = Path(__file__).parents[1] / "images"
OWN, BLUE, GREEN, GREY, ERASED = "#d62728", "#1f77b4", "#2ca02c", "#555555", "#f7d4d4"


def codewords():
    """Three radios send at once, and the first decodes the other two."""
    profile = rodd.Profile(bits=4, slots=24, duty=0.25)
    books = [rodd.Codebook(address, profile) for address in (1, 2, 3)]
    messages, gains = (4, 8, 6), (1.0, 0.5)
    words = [book.codeword(message) for book, message in zip(books, messages, strict=True)]
    noise = np.random.default_rng(0).normal(0, 0.04, profile.slots)
    erased, received = words[0] != 0, gains[0] * words[1] + gains[1] * words[2] + noise
    decoded = rodd.Decoder(books[1:]).decode(received, erased).messages

    figure = Figure(figsize=(6, 5.2), layout="constrained")
    *senders, listener = figure.subplots(4, sharex=True, gridspec_kw={"height_ratios": (1, 1, 1, 2.1)})
    slots = np.arange(profile.slots)
    for number, (axes, color) in enumerate(zip(senders, (OWN, BLUE, GREEN), strict=True)):
        axes.bar(slots, words[number], 0.7, color=color)
        axes.set_title(f"Radio {number + 1} sends message {messages[number]}", loc="left", color=color)
        axes.set_yticks([-1, 1], ["\N{MINUS SIGN}1", "+1"])
    listener.bar(slots[~erased], received[~erased], 0.7, color=GREY)
    title = f"Radio 1 hears this sum, and decodes {decoded[0]} and {decoded[1]} from it"
    listener.set_title(title, loc="left")
    listener.set(xlabel="slot", yticks=[-1, 0, 1], ylim=(-1.7, 1.7), xlim=(-0.6, profile.slots - 0.4))
    for axes in figure.axes:
        axes.axhline(0, color="black", linewidth=0.6)
        axes.spines[["top", "right"]].set_visible(False)
        for slot in slots[erased]:
            axes.axvspan(slot - 0.5, slot + 0.5, color=ERASED, linewidth=0, zorder=0)
    for slot in slots[erased]:
        listener.text(slot, 0.15, "erased", rotation=90, ha="center", va="bottom", color=OWN, fontsize=9)
    return figure


def superframe():
    """The parts of a superframe on `bench`, one of its frames, and one of that frame's slots."""
    layout = layout_of(rodd.Profile.parse("bench"))
    slots, slot_ms = layout.profile.slots, SLOT_SAMPLES / 1e3
    figure = Figure(figsize=(6, 4.4), layout="constrained")
    whole, frame, slot = figure.subplots(3)

    data_ms = layout.data_start * slot_ms + slots * slot_ms * np.arange(layout.frames)
    whole.barh(0, layout.data_start * slot_ms, color="#ffbb78")
    whole.barh(0, slots * slot_ms, left=data_ms, color="#aec7e8", edgecolor="white")
    whole.barh(0, layout.beacon.slots * slot_ms, left=layout.beacon_start * slot_ms, color="#98df8a")
    whole.text(layout.data_start * slot_ms / 2, 0, "sync", rotation=90, ha="center", va="center")
    whole.text(data_ms.mean(), 0, f"{layout.frames} data frames", ha="center", va="center")
    beacon_ms = (layout.beacon_start + layout.beacon.slots / 2) * slot_ms
    whole.text(beacon_ms, 0, "beacon", rotation=90, ha="center", va="center")
    whole.set(xlim=(0, layout.slots * slot_ms), xlabel="ms")
    whole.set_title(f"A superframe: {layout.slots * slot_ms:.1f} ms", loc="left")

    word = rodd.Codebook(1, layout.profile).codeword(777)
    frame.bar((np.arange(slots) + 0.5) * slot_ms, word, slot_ms, color=BLUE)
    frame.axhline(0, color="black", linewidth=0.6)
    frame.set(xlim=(0, slots * slot_ms), xlabel="ms")
    pulses = f"{layout.profile.weight} pulses in {slots} slots carry {layout.profile.bits} bits"
    frame.set_title(f"A data frame: {pulses}", loc="left")

    samples = np.arange(SLOT_SAMPLES) + 0.5
    slot.stem(samples, np.cos(np.pi * (samples - 8) / 15) ** 2, basefmt=" ")
    slot.set(xlim=(0, SLOT_SAMPLES), ylim=(0, 1.1), xlabel="\N{MICRO SIGN}s")
    slot.set_title(f"A slot with a pulse: {SLOT_SAMPLES} samples", loc="left")
    for axes in figure.axes:
        axes.set_yticks([])
        axes.spines[["top", "right", "left"]].set_visible(False)
    return figure


def cabling():
    """Up to four radios, cabled so that every receiver hears every transmitter."""
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(-0.1, 12.1), ylim=(-0.6, 4.1))
    axes.axis("off")

    def box(x, y, width, text, color, style):
        shape = FancyBboxPatch((x, y - 0.24), width, 0.48, "round,pad=0.04", fc=color, ec=GREY, ls=style)
        axes.add_patch(shape)
        axes.text(x + width / 2, y, text, ha="center", va="center")

    for number, y in enumerate((3, 2, 1, 0), 1):
        style = "-" if number <= 2 else "--"
        for left, right in ((1.9, 4.7), (7.3, 10.1)):
            axes.plot([left, right], [y, y], color=GREY, linestyle=style, zorder=0)
        box(0, y, 1.9, f"Pluto {number} TX", "#ffe3c4", style)
        box(2.6, y, 1.3, "20 dB", "white", style)
        box(8.1, y, 1.3, "10 dB", "white", style)
        box(10.1, y, 1.9, f"Pluto {number} RX", "#d6e6f5", style)
    axes.annotate(
        "", (6.5, 1.5), (5.5, 1.5), arrowprops={"arrowstyle": "->", "color": GREY, "linewidth": 1.5}
    )
    for x, name in ((4.7, "combiner"), (6.5, "splitter")):
        axes.add_patch(Rectangle((x, -0.4), 0.8, 3.8, facecolor="#eeeeee", edgecolor=GREY))
        axes.text(x + 0.4, 1.5, name, rotation=90, ha="center", va="center")
    for x in (3.25, 8.75):
        axes.text(x, 3.6, "attenuators", ha="center", color=GREY)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else IMAGES
    for draw in (codewords, superframe, cabling):
        draw().savefig(folder / f"{draw.__name__}.png", dpi=130)
