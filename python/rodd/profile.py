"""The frame parameters that all radios of a network share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from rodd.errors import InputError, real_number, whole_number

MAX_BITS = 16
MAX_SLOTS = 30_000
CODEBOOK_KINDS = ("structured", "independent")
_MAX_INDEPENDENT_ENTRIES = 2**25
_FAMILY_KEYS = {"sparse": 0, "wide": 2, "crowd": 3}


def _fraction(text: str) -> float:
    top, _, bottom = text.partition("/")
    return float(top) / float(bottom or 1)


_READERS: dict[str, Callable[[str], Any]] = {"bits": int, "slots": int, "duty": _fraction, "codebook": str}


@dataclass(frozen=True)
class Profile:
    """The shape of a frame, which all radios of a network share.

    Wherever a profile is wanted, its text will do: see `parse`.

    Attributes:
        bits: In a message (the paper's l), from 1 to 16.
        slots: In a frame (M_s), from 2 to 30,000; on the air, at most 2,048.
        duty: The share of slots that are on (q). At least one must be on and one off; on the air, at most
            half may be on.
        codebook: "structured", or "independent" for the paper's slot-by-slot draw.

    Examples:
        >>> import rodd
        >>> profile = rodd.Profile(bits=8, slots=200, duty=0.1)
        >>> str(profile), profile.messages, profile.weight
        ('bits=8,slots=200,duty=0.1', 256, 20)
        >>> rodd.Profile.parse("dense")
        Profile(bits=10, slots=450, duty=0.0824, codebook='structured')
    """

    bits: int = 10
    slots: int = 450
    duty: float = 0.0824
    codebook: str = "structured"

    family: ClassVar[str] = "sparse"  # A named profile may have a format of its own.

    def __post_init__(self) -> None:
        object.__setattr__(self, "bits", whole_number("bits", self.bits, 1, MAX_BITS))
        object.__setattr__(self, "slots", whole_number("slots", self.slots, 2, MAX_SLOTS))
        object.__setattr__(self, "duty", real_number("duty", self.duty, 0, 1))
        if self.codebook not in CODEBOOK_KINDS:
            raise InputError(f"codebook must be {' or '.join(CODEBOOK_KINDS)}, not {self.codebook!r}")
        if not 1 <= self.weight < self.slots:
            raise InputError(
                f"duty {self.duty:g} gives {self.weight} on-slots in {self.slots} slots; "
                "a frame needs at least one on-slot and one off-slot"
            )
        # A common sign is lost in the unknown gain, hence weight - 1.
        spellings = (2 * -(-self.slots // self.weight)) ** min(self.weight, MAX_BITS + 1) // 2
        if spellings < self.messages:
            raise InputError(
                f"{self.weight} on-slots in {self.slots} slots cannot spell {self.messages} messages; "
                "use fewer bits, or more slots or duty"
            )
        if self.codebook == "independent" and self.messages * self.slots > _MAX_INDEPENDENT_ENTRIES:
            raise InputError(
                f"an independent codebook is limited to 2**bits x slots <= {_MAX_INDEPENDENT_ENTRIES:,}; "
                "use the structured one"
            )

    @property
    def messages(self) -> int:
        """How many there are: `2**bits`."""
        return 1 << self.bits

    @property
    def weight(self) -> int:
        """On-slots in a structured codeword."""
        return int(self.duty * self.slots + 0.5)

    @property
    def is_wide(self) -> bool:
        """Whether it is `wide`, which carries only packets."""
        return self.family == "wide"

    @property
    def key_fields(self) -> tuple[int, ...]:
        """What identifies this profile in every hash on the air."""
        if self.codebook == "structured":
            return (_FAMILY_KEYS[self.family], self.bits, self.slots, self.weight)
        return (1, self.bits, self.slots, int(self.duty * 2**32))

    @classmethod
    def parse(cls, text: str | Profile) -> Profile:
        """Read what `str` writes.

        Args:
            text: `bench`, `dense`, `crowd`, `wide`, or fields such as `bits=8,slots=200,duty=0.1`.
        """
        if isinstance(text, Profile):
            return text
        if isinstance(text, str) and text.strip().lower() in _NAMED:
            return _NAMED[text.strip().lower()]
        example = "fields like bits=8,slots=200,duty=0.1"
        if not isinstance(text, str) or "=" not in text:
            raise InputError(f"unknown profile {text!r}; use {', '.join(_NAMED)}, or {example}")
        fields: dict[str, Any] = {}
        for pair in "".join(text.split()).split(","):
            name, _, value = pair.partition("=")
            try:
                fields[name] = _READERS[name](value)
            except (ArithmeticError, KeyError, ValueError):
                raise InputError(f"cannot read {pair!r} in profile {text!r}; write {example}") from None
        if missing := [name for name in ("bits", "slots", "duty") if name not in fields]:
            raise InputError(f"profile {text!r} lacks {' and '.join(missing)}; write {example}")
        return cls(**fields)

    def __str__(self) -> str:
        """The text that `parse` reads back."""
        for name, profile in _NAMED.items():
            if profile == self:
                return name
        kind = "" if self.codebook == "structured" else f",codebook={self.codebook}"
        return f"bits={self.bits},slots={self.slots},duty={self.duty!r}{kind}"


class _Wide(Profile):
    """Its one frame a superframe is a control message, and the data goes beside it (docs/wide.md)."""

    family = "wide"


class _Crowd(Profile):
    """It has a beacon frame and packets of its own (docs/air-format.md)."""

    family = "crowd"


_NAMED = {
    "bench": Profile(10, 96, 1 / 6),
    "dense": Profile(10, 450, 0.0824),
    "crowd": _Crowd(8, 112, 12 / 112),
    "wide": _Wide(6, 144, 1 / 9),
}


def named_profiles() -> list[Profile]:
    return list(_NAMED.values())
