"""Attributes that hold a value and refuse what a driver would."""

from collections.abc import Callable

from rodd.sim.emulator.tree import Attribute, refusal

Limits = tuple[float, float]


class Number:
    """A value on a grid between limits, which may depend on other settings."""

    def __init__(
        self, value: float, limits: Limits | Callable[[], Limits], step: float = 1, form: str = "{:.0f}"
    ) -> None:
        self.value = value
        self.limits = limits if callable(limits) else lambda: limits
        self._step = step
        self._form = form

    def read(self) -> str:
        return self._form.format(self.value)

    def write(self, text: str) -> None:
        # What prints as a whole number is parsed as one.
        value = int(text) if self._form == "{:.0f}" else float(text.removesuffix("dB"))
        lowest, highest = self.limits()
        if not lowest <= value <= highest:
            raise refusal()
        self.value = round(value / self._step) * self._step

    def available(self) -> str:
        lowest, highest = self.limits()
        digits = 0 if self._step >= 1 else 6
        return "[" + " ".join(f"{number:.{digits}f}" for number in (lowest, self._step, highest)) + "]"


class Choice:
    def __init__(self, value: str, choices: str) -> None:
        self.value = value
        self._choices = choices

    def read(self) -> str:
        return self.value

    def write(self, text: str) -> None:
        if text not in self._choices.split():
            raise refusal()
        self.value = text

    def available(self) -> str:
        return self._choices


class Switch:
    def __init__(self, value: bool) -> None:
        self.value = value

    def read(self) -> str:
        return str(int(self.value))

    def write(self, text: str) -> None:
        self.value = parse_switch(text)


def parse_switch(text: str) -> bool:
    if not text or text[0] not in "01yYnN":
        raise refusal()
    return text[0] in "1yY"


def plain(setting: Number | Choice | Switch, shared: bool = False) -> Attribute:
    return Attribute(setting.read, setting.write, shared)


def with_range(
    name: str, setting: Number | Choice, shared: bool = False, write: Callable[[str], None] | None = None
) -> dict[str, Attribute]:
    """The attribute, and beside it the one that lists what it takes."""
    return {
        name: Attribute(setting.read, write or setting.write, shared),
        f"{name}_available": Attribute(setting.available, shared=shared),
    }
