"""A check of one radio that emits nothing."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rodd.radio.pluto.device import Pluto, PlutoSettings
from rodd.radio.pluto.facts import DEFAULT_TRANSMIT_GAIN, RECEIVE_SCALE

_LISTEN_SECONDS = 1.0


class Finding(NamedTuple):
    subject: str
    detail: str
    fix: str = ""  # Empty when all is well.
    optional: bool = False


def check_radio(uri: str, carrier: float | None, sample_rate: float) -> Iterator[Finding]:
    """Listens at `carrier`, or where the radio is tuned already."""
    with Pluto(uri) as pluto:
        yield Finding("radio", "{model}, serial {serial}, firmware {firmware}".format(**pluto.identity()))
        if tuning := pluto.tuning_range():
            yield Finding("tuning", f"{tuning[0] / 1e6:g} to {tuning[1] / 1e6:g} MHz")
        if carrier is None:
            carrier = pluto.read_back()["receive_carrier"]
        # Slack would hide a link that is too slow, for longer than we listen.
        settings = PlutoSettings(uri, carrier, sample_rate, transmit_gain=None, receive_slack=0.0)
        pluto.configure(settings)
        yield Finding(
            "settings",
            f"{carrier / 1e6:.10g} MHz, {sample_rate / 1e6:g} MS/s and a manual gain of "
            f"{settings.receive_gain:g} dB read back",
        )
        for warning in dataclasses.replace(settings, transmit_gain=DEFAULT_TRANSMIT_GAIN).warnings():
            cause, _, fix = warning.partition("; ")
            yield Finding("rate", cause, fix, optional=True)
        yield from _listen(pluto, settings)


def _listen(pluto: Pluto, settings: PlutoSettings) -> Iterator[Finding]:
    for _ in range(settings.receive_buffers):
        pluto.receive()
    pluto.take_flags()
    powers, peak = [], 0.0
    for _ in range(math.ceil(_LISTEN_SECONDS * settings.sample_rate / settings.block_size)):
        samples = pluto.receive()
        powers.append(float(samples.var()))
        peak = max(peak, float(np.abs(samples.view(np.float32)).max()))
    _, overflow = pluto.take_flags()

    if overflow:
        fix = "lower --rate, plug the radio straight into the computer, or close other programs"
        yield Finding("stream", f"samples were lost within {_LISTEN_SECONDS:g} s", fix)
    else:
        yield Finding("stream", f"{_LISTEN_SECONDS:g} s received with no overflow")
    if not any(powers):
        yield Finding("level", "the samples never change", "unplug the radio and plug it in again")
        return
    level = f"mean {10 * math.log10(np.mean(powers)):.0f} dBFS, peak {20 * math.log10(peak):.0f} dBFS"
    if peak >= 1 - 1 / RECEIVE_SCALE:
        yield Finding("level", f"{level}: clipping", "give `rodd node` a lower --rx-gain, or add attenuation")
    else:
        yield Finding("level", level)
