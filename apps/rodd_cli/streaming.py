"""How a command sets its process up to stream to radios."""

import contextlib
import os
from collections.abc import Iterator


@contextlib.contextmanager
def without_libiio_chatter() -> Iterator[int]:
    """Yields the real stderr. libiio writes a line of its own to descriptor 2 for every call that fails."""
    with open(os.dup(2), "w", buffering=1, errors="backslashreplace") as real, open(os.devnull, "w") as void:
        os.dup2(void.fileno(), 2)
        try:
            with contextlib.redirect_stderr(real):
                yield real.fileno()
        finally:
            os.dup2(real.fileno(), 2)
