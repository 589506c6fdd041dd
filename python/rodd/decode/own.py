"""A user's own decoder, held to the shape of ours."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd.codebook import Codebook
from rodd.decode.result import DecodeResult
from rodd.errors import InputError, name_of, users_code

DecoderMaker = Callable[..., Any]
_FIELDS = [field.name for field in dataclasses.fields(DecodeResult) if field.default is not None]
_ROUNDING = 1e-6  # By which a probability may pass its limits.


def check_maker(maker: DecoderMaker) -> None:
    if isinstance(kind := inspect.unwrap(maker), type) and not callable(getattr(kind, "decode", None)):
        raise InputError(f"{name_of(maker)} is not a decoder: it has no method decode(received, erased)")


class OwnDecoder:
    """Passes on only the options that were given, so that the plainest decoder need take none."""

    def __init__(self, maker: DecoderMaker, books: Sequence[Codebook], **options: Any) -> None:
        self._name, self._count, self._messages = name_of(maker), len(books), books[0].profile.messages
        with users_code(f"{self._name}(books)"):
            self._decoder = maker(list(books), **_given(options))

    def asks_for(self, option: str) -> bool:
        """Whether its `decode` names this parameter, after the frame's two. Inheriting ours is not asking."""
        try:
            decode = self._decoder.decode
            _, _, *parameters = inspect.signature(decode).parameters.values()
        except (AttributeError, TypeError, ValueError):  # Compiled code may have no signature.
            return False
        is_named = any(
            one.name == option and one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
            for one in parameters
        )
        return is_named and getattr(decode, "__module__", None) != "rodd.decode.decoder"

    def decode(
        self, received: NDArray[np.complex128], erased: NDArray[np.bool_], **options: Any
    ) -> DecodeResult:
        erased = erased | ~np.isfinite(received)
        with users_code(f"{self._name}.decode"):
            result = self._decoder.decode(np.where(erased, 0, received), erased, **_given(options))
        if not all(hasattr(result, name) for name in _FIELDS):
            raise InputError(
                f"{self._name}.decode must return a rodd.DecodeResult({', '.join(_FIELDS)}), "
                f"not {type(result).__name__}"
            )

        def field(name: str, wanted: str, is_right: Callable[[NDArray], Any], kinds: str = "biuf") -> NDArray:
            shape = {"noise_variance": (), "posteriors": (self._count, self._messages)}.get(
                name, (self._count,)
            )
            values = self._numbers(name, getattr(result, name, None), shape)
            wrong = values.ravel() if values.dtype.kind not in kinds else values[~is_right(values)]
            if len(wrong):
                raise InputError(f"{self._name}.decode gave {wrong[0]} in {name}, which must be {wanted}")
            return values

        last = self._messages - 1
        messages = field(
            "messages", f"whole numbers from 0 to {last}", lambda x: x == np.clip(np.floor(x), 0, last)
        )
        confidence = field("confidence", "from 0 to 1", _is_probability)
        slopes = posteriors = None
        if getattr(result, "slopes", None) is not None:
            slopes = field("slopes", "finite", np.isfinite, "biufc").astype(complex)
        if options.get("posteriors") or getattr(result, "posteriors", None) is not None:
            posteriors = field("posteriors", "from 0 to 1", _is_probability).astype(float)
        return DecodeResult(
            messages.astype(np.int64),
            np.clip(confidence.astype(float), 0, 1),
            field("gains", "finite", np.isfinite, "biufc").astype(complex),
            field("present", "True or False", lambda x: x == (x != 0)).astype(bool),
            float(field("noise_variance", "0 or more", lambda x: x >= 0)),
            slopes,
            posteriors,
        )

    def _numbers(self, name: str, given: Any, shape: tuple[int, ...]) -> NDArray:
        try:
            values = np.asarray(given)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "biufc":
            raise InputError(f"{self._name}.decode gave {given!r:.40} as {name}, which must be numeric")
        if values.shape != shape:
            wanted = f"one entry a codebook, of shape {shape}" if shape else "one number"
            raise InputError(f"{self._name}.decode gave {name} of shape {values.shape}; it must be {wanted}")
        return values


def _is_probability(values: NDArray) -> Any:
    return abs(values - 0.5) <= 0.5 + _ROUNDING


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
