"""The text of `access=`: rodd, aloha, aloha:turns=16,repeats=3 or tdma:1,2,3."""

import re

from rodd.errors import InputError
from rodd.modems.bursts.schedule import Aloha, Schedule, Tdma
from rodd.profile import Profile

FORMS = "rodd, aloha, aloha:turns=T,repeats=R or tdma:ADDRESS,ADDRESS,..."

_NUMBER = "[0-9]{1,9}"


def parse_access(text: object, profile: Profile) -> Schedule | None:
    """None stands for RODD, which needs no schedule."""
    name, _, details = str(text).strip().lower().partition(":")
    name, details = name.strip(), re.sub(r"\s*([,=+])\s*|\s+", lambda gap: gap[1] or ",", details.strip())
    if name == "rodd" and not details:
        return None
    if name == "csma":
        raise InputError(
            "CSMA cannot run through USB buffers, which outlast a burst a hundredfold; try aloha"
        )
    if name == "stdma":
        raise InputError(
            "STDMA is only a model here, with no waveform: use rodd measure --access stdma --size 24"
        )
    if name == "tdma" and not details:
        raise InputError(
            "TDMA takes turns among a list of addresses, the same on every radio: write tdma:1,2,3"
        )
    if name == "tdma" and re.fullmatch(f"{_NUMBER}([,+]{_NUMBER})*", details):
        return Tdma(tuple(tuple(map(int, turn.split("+"))) for turn in details.split(",")))
    if name == "aloha" and not details:
        return Aloha.tuned(profile)
    counts = re.fullmatch(f"repeats=({_NUMBER}),turns=({_NUMBER})", ",".join(sorted(details.split(","))))
    if name == "aloha" and counts:
        return Aloha(turns=int(counts[2]), repeats=int(counts[1]))
    raise InputError(f"cannot read access {text!r}; write {FORMS}")


def some_sender(text: str, profile: Profile) -> int:
    """An address that may send under this access."""
    schedule = parse_access(text, profile)
    return schedule.owners[0][0] if isinstance(schedule, Tdma) else 1
