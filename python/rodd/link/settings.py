"""What a user chooses of the link."""

from __future__ import annotations

from dataclasses import dataclass, field

from rodd.errors import InputError, whole_number
from rodd.link.call_sign import CALL_SIGN, identification
from rodd.link.header import MAX_HOPS


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    hops: int = 1
    key: bytes | None = field(default=None, repr=False)
    encrypt: bool = True
    call_sign: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "hops", whole_number("hops", self.hops, 1, MAX_HOPS))
        if self.key is None and not self.encrypt:
            raise InputError("encrypt=False authenticates with the group key, so it needs a key")
        if self.call_sign is not None and not CALL_SIGN.fullmatch(identification(self.call_sign)):
            raise InputError(f"a call sign is 3 to 16 letters, digits, / and -, not {self.call_sign!r}")
