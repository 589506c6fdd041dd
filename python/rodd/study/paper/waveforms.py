"""What one node of the paper's network sends and hears, under RODD and under slotted ALOHA."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rodd.codebook import Codebook
from rodd.profile import Profile
from rodd.study.paper.frames import complex_noise
from rodd.study.paper.network import PaperNetwork
from rodd.study.paper.random_access import aloha_senders

_FRAMES, _SLOTS = 3, 280
_PACKETS = 20
_PACKET_SYMBOLS = _FRAMES * _SLOTS // _PACKETS


def draw_waveforms(seed: int) -> Figure:
    network = PaperNetwork()
    rng = np.random.default_rng(seed)
    gains = network.draw_gains(rng, 1)[0]
    schemes: tuple[tuple[str, NDArray, int, str], ...] = (
        ("RODD", _rodd_signals(network, rng), _SLOTS, f"{_FRAMES} frames"),
        ("Slotted ALOHA", _aloha_signals(network, rng), _PACKET_SYMBOLS, f"{_PACKETS} packet times"),
    )
    figure = Figure((9, 7), layout="constrained")
    panels = figure.subplots(4, sharex=True)
    for (name, signals, period, span), pair in zip(schemes, panels.reshape(2, 2), strict=True):
        symbols = np.arange(signals.shape[1])
        erased = signals[0] != 0
        heard = np.where(erased, np.nan, (gains @ signals + complex_noise(rng, symbols.shape)).real)
        titles = f"{name}: sent, {span}", f"{name}: received, in phase; shaded where erased by sending"
        for axes, values, title, color in zip(
            pair, (signals[0].real, heard), titles, ("#d55e00", "#0072b2"), strict=True
        ):
            axes.vlines(symbols, 0, values, color=color, linewidth=0.9)
            axes.set_title(title, loc="left", fontsize="medium")
            for boundary in symbols[period::period]:
                axes.axvline(boundary - 0.5, color="0.4", linestyle="-.", linewidth=0.6)
        for symbol in symbols[erased]:
            pair[1].axvspan(symbol - 0.5, symbol + 0.5, color="#f6d9c4", linewidth=0, zorder=0)
        pair[0].set_ylabel("amplitude")
        pair[1].set_yscale("symlog", linthresh=10, linscale=2)
        pair[1].yaxis.set_major_formatter("{x:g}")
        pair[1].set_ylim(1.3 * np.nanmax(abs(heard)) * np.array([-1, 1]))
        pair[1].set_ylabel("amplitude / noise\n(log beyond 10)")
    panels[-1].set(xlabel="symbol", xlim=(-1, _FRAMES * _SLOTS))
    return figure


def _rodd_signals(network: PaperNetwork, rng: np.random.Generator) -> NDArray[np.int8]:
    """[node, symbol]"""
    profile = Profile(5, _SLOTS, network.duty, "independent")
    books = (Codebook(node + 1, profile) for node in range(network.nodes))
    return np.array(
        [
            np.hstack([book.codeword(int(m)) for m in rng.integers(profile.messages, size=_FRAMES)])
            for book in books
        ]
    )


def _aloha_signals(network: PaperNetwork, rng: np.random.Generator) -> NDArray[np.complex128]:
    """[node, symbol] of Gaussian packets."""
    sending = np.array(list(aloha_senders(network.nodes, network.duty, _PACKETS, rng))).T
    sending[0, rng.integers(_PACKETS)] = True  # So that the picture always has a packet to show.
    on = np.repeat(sending, _PACKET_SYMBOLS, axis=1)
    return on * complex_noise(rng, on.shape)
