"""The group key: ChaCha20-Poly1305 (RFC 8439) on each transmission, with its sender's address bound in."""

from __future__ import annotations

import os
from collections import OrderedDict

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from rodd.errors import InputError
from rodd.link.header import AUTHENTICATED, ENCRYPTED

KEY_BYTES = 32

_SESSION, _COUNTER, _TAG = 8, 4, 16  # bytes; the first two are the nonce
_HEAD = 1 + _SESSION + _COUNTER
SEAL_BYTES = _HEAD + _TAG
_REMEMBERED_SESSIONS = 16_384


class WrongKeyError(Exception):
    pass


class Cipher:
    """A session is drawn at random, so no nonce comes twice, with nothing kept across a restart."""

    def __init__(self, key: bytes, encrypt: bool) -> None:
        if not isinstance(key, bytes | bytearray) or len(key) != KEY_BYTES:
            raise InputError(f"key must be {KEY_BYTES} bytes, such as from secrets.token_bytes({KEY_BYTES})")
        self._aead, self._kind = ChaCha20Poly1305(bytes(key)), ENCRYPTED if encrypt else AUTHENTICATED
        self._session, self._sealed = b"", 0
        self._newest: OrderedDict[tuple[int, bytes], bytes] = OrderedDict()  # each session's counter

    def seal(self, address: int, data: bytes) -> bytes:
        counter, self._sealed = self._sealed % (1 << 8 * _COUNTER), self._sealed + 1
        if not counter:
            self._session = os.urandom(_SESSION)
        head = bytes([self._kind]) + self._session + counter.to_bytes(_COUNTER, "big")
        clear, secret = (b"", data) if self._kind == ENCRYPTED else (data, b"")
        return head + clear + self._aead.encrypt(head[1:], secret, address.to_bytes(2, "big") + head + clear)

    def open(self, via: int, sealed: bytes) -> bytes | None:
        """None for one that is played again: a radio's transmissions arrive in order, or not at all."""
        if len(sealed) < SEAL_BYTES:
            raise WrongKeyError
        head, clear = sealed[:_HEAD], in_the_clear(sealed) or b""
        try:
            secret = self._aead.decrypt(
                head[1:], sealed[_HEAD + len(clear) :], via.to_bytes(2, "big") + head + clear
            )
        except InvalidTag:
            raise WrongKeyError from None
        session, counter = (via, head[1:-_COUNTER]), head[-_COUNTER:]
        if counter <= self._newest.get(session, b""):
            return None
        self._newest[session] = counter
        self._newest.move_to_end(session)
        if len(self._newest) > _REMEMBERED_SESSIONS:
            self._newest.popitem(last=False)
        return clear + secret


def in_the_clear(sealed: bytes) -> bytes | None:
    """What anyone can read of it, unchecked."""
    return sealed[_HEAD:-_TAG] if sealed[0] == AUTHENTICATED else None
