"""Bytes from the air as text that is safe on a terminal."""

from rodd.link.packets import Receipt

_SHOWN_BYTES = 200
_SHORT = {"\t": r"\t", "\n": r"\n", "\r": r"\r"}
_STRAY_BYTES = range(0xDC80, 0xDD00)  # where surrogateescape puts them


def escape(payload: bytes) -> str:
    """One line of printable characters. Different payloads never look like the same escape."""
    return printable(payload.decode("utf-8", "surrogateescape").replace("\\", "\\\\"))


def describe_miss(receipt: Receipt, confirmed: bool = True, name: str | None = None) -> str | None:
    """None for a packet that reached everyone, or that left and was not to be confirmed."""
    shown = name or escape(receipt.payload[:_SHOWN_BYTES])
    if receipt.expired:
        return f"not sent within its lifetime: {shown}"
    if not confirmed or (receipt.delivered and not receipt.missed):
        return None
    return f"not delivered to {', '.join(map(str, receipt.missed)) or 'anyone'}: {shown}"


def printable(text: str) -> str:
    return text if text.isprintable() else "".join(map(_spell, text))


def _spell(character: str) -> str:
    if character.isprintable():
        return character
    code = ord(character)
    if code < 0x80 or code in _STRAY_BYTES:
        return _SHORT.get(character, f"\\x{code & 0xFF:02x}")
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
