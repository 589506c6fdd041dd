"""The wide profile's last stages: the shared ones find the superframe, and these read its OFDM slots."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rodd.air.layout import Layout
from rodd.decode.decoder import Algorithm
from rodd.modems.wide import ofdm
from rodd.modems.wide.cancellation import Canceller, Demodulated
from rodd.modems.wide.control import NO_MCS, Control
from rodd.modems.wide.frame import Frame
from rodd.modems.wide.scattered import ScatteredFrame
from rodd.profile import Profile
from rodd.receive.observation import Observation
from rodd.receive.slots import cut_slots
from rodd.receive.superframe import Decoded, Superframe
from rodd.receive.tracking import SuperframeDecoder

_SURE = 0.9  # Confidence in a control message. A header that decodes confirms a weaker one.
_IDLE_MEASURE_PERIOD = 5  # Superframes. Radios that are not busy send far slower than their links allow.


@dataclass(frozen=True)
class WideSuperframe(Superframe):
    """Its own fields are those of the first of `controls`."""

    controls: list[Superframe]  # the control frame, cut once for each group of neighbours
    counter: int
    grid: ofdm.Grid


@dataclass(frozen=True)
class WideDecoded(Decoded):
    """Its messages are the control messages. One entry a neighbour, here too."""

    controls: list[Control | None]
    receptions: list[Demodulated | None]


def cut(observation: Observation, layout: Layout) -> WideSuperframe:
    controls = cut_slots(observation, layout)
    # Blanked, since own probes fall anywhere: one would swamp every slot for its length.
    window, clock = observation.cleared.window, observation.cleared.clock
    grid = ofdm.demodulate(window.samples, clock.delayed(-window.first))
    return WideSuperframe(**vars(controls[0]), controls=controls, counter=clock.counter, grid=grid)


class WideDecoder:
    """Remembers where each neighbour's frame was, to look there when its control message is lost."""

    def __init__(self, profile: Profile, algorithm: Algorithm = "bp") -> None:
        self._control = SuperframeDecoder(profile, algorithm)
        self._canceller = Canceller()
        self._last: dict[int, Demodulated] = {}  # with a header

    def decode(self, superframe: WideSuperframe) -> WideDecoded:
        decoded = replace(
            _joined(list(map(self._control.decode, superframe.controls))), start=superframe.start
        )
        addresses = decoded.addresses.tolist()
        self._last = {address: last for address, last in self._last.items() if address in addresses}
        controls, receptions = [], []
        for address, message, confidence in zip(
            addresses, decoded.messages[:, 0].tolist(), decoded.confidence[:, 0], strict=True
        ):
            guess, last = Control.parse(message), self._last.get(address)
            controls.append(guess if confidence >= _SURE else None)
            where = controls[-1] or (_control_of(last.frame) if last else guess)
            frame = _frame_at(where, address, superframe.counter) if where else None
            receptions.append(Demodulated(frame, last.header if last else None) if frame else None)

        order = np.argsort(-np.abs(decoded.gains[:, 0]))
        strongest_first = [one for index in order if (one := receptions[index])]
        is_quiet = all(not control or (control.home is not None and not control.busy) for control in controls)
        measures = not is_quiet or superframe.counter % _IDLE_MEASURE_PERIOD == 0
        if measures or not self._canceller.skim(superframe.grid, strongest_first):
            self._canceller.decode(superframe.grid.copy(), strongest_first)
        self._last.update((one.frame.address, one) for one in receptions if one and one.header)
        return WideDecoded(**vars(decoded), controls=controls, receptions=receptions)


def _control_of(frame: Frame | ScatteredFrame) -> Control:
    return Control(frame.home) if isinstance(frame, Frame) else Control(None, rate=frame.rate)


def _frame_at(control: Control, address: int, counter: int) -> Frame | ScatteredFrame | None:
    if control.home is not None:
        return Frame(address, counter, control.home)
    return None if control.rate == NO_MCS else ScatteredFrame(address, counter, control.rate)


def _joined(parts: list[Decoded]) -> Decoded:
    fields: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        if isinstance(value, np.ndarray)
        else value
        for name, value in vars(parts[0]).items()
    }
    return Decoded(**fields)
