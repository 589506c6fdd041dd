"""A scenario's links from a table of measured signal strengths (docs/own-data-formats.md)."""

from __future__ import annotations

import itertools
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rodd.errors import InputError
from rodd.sim.scenario import table
from rodd.sim.scenario.scenario import MAX_SNR_DB, Link
from rodd.sim.scenario.table import Column, Named, Table

_KINDS = {"snr": "the SNR in dB", "rssi": "the signal strength in dBm", "path_loss": "the path loss in dB"}
LINK_ROLES = ("sender", "receiver", *_KINDS)

# Headings, less case, punctuation and the words in _PADDING.
_PADDING = re.compile(r"dbm?$|mean|avg|average|median|node|radio|address|addr|mac|id$")
# The headings of a link's two ends that belong together.
_ENDS = (
    (("sender", "transmitter"), ("receiver",)),
    (("source", "src"), ("destination", "dest", "dst", "target")),
    (("from",), ("to",)),
    (("tx",), ("rx",)),
    (("a",), ("b",)),
    (("1",), ("2",)),
)
_SENDERS, _RECEIVERS = (tuple(itertools.chain(*side)) for side in zip(*_ENDS, strict=True))
_NEIGHBORS = ("neighbor", "neighbour", "peer")
_REPORTERS = ("mac", "node", "nodeid", "address", "addr", "radio")  # the radio that wrote the row
_VAGUE_ENDS = ("tx", "rx", "a", "b", "1", "2")  # By themselves, these may as well count packets.
# Where a table has several, the first in this order is read.
_LEVELS = {
    "snr": "snr",
    **dict.fromkeys(("rssi", "rss", "signal", "signalstrength", "rxpower", "receivedpower", "level"), "rssi"),
    "pathloss": "path_loss",
    **dict.fromkeys(("lastrssi", "rxrssi", "rxlevel"), "rssi"),
    **dict.fromkeys(("loss", "attenuation"), "path_loss"),
}
_LEAST_PATH_LOSS = 20  # dB. A column that says only `loss`, and is mostly less, may count lost packets.
_ADVICE = (
    "headings such as src,dst,rssi, with snr or path_loss in place of rssi, "
    "or its columns named, as in sender=1,receiver=2,rssi=3"
)


class LinkTable(NamedTuple):
    addresses: list[int]
    links: tuple[Link, ...]  # each at the mean in dB of its rows, in both directions
    notices: list[str]  # what was read, left out or renamed


def read_links(
    text: str, noise_dbm: float, power_dbm: float, named: Named | None = None, keep: int | None = None
) -> LinkTable:
    named = named or {}
    table.check_roles(named, LINK_ROLES)
    if len(set(named) & set(_KINDS)) > 1:
        raise InputError("name only one of snr, rssi and path_loss")
    found = Table(text, named, _recognise, _ADVICE)
    ends = found.one_of(_ends(found.columns, found.named), "sender", may_be_renamed=True)
    kind, choices = _levels(found.columns, found.named)
    (level,) = found.one_of([[column] for column in choices], kind)
    sign, offset = {"snr": (1, 0.0), "rssi": (1, -noise_dbm), "path_loss": (-1, power_dbm - noise_dbm)}[kind]

    levels, notices = _readings(found, ends, level, kind, sign, offset)
    if level.key == "loss" and kind not in named and levels:
        losses = (offset - snr for values in levels.values() for snr in values)
        if statistics.median(losses) < _LEAST_PATH_LOSS:
            raise InputError(
                f"{level} may count lost packets; if it is in dB, say path_loss={level.place + 1}"
            )
    links_of = Counter(name for pair in levels for name in pair)
    kept, dropped = table.kept_names(links_of, keep, "with the most links")
    addresses, renamed = table.addresses_for(kept)
    links = tuple(
        Link((addresses[one], addresses[other]), statistics.fmean(values))
        for (one, other), values in levels.items()
        if one in kept and other in kept
    )
    if not links:
        raise InputError(f"it has no reading in {level} that links two radios")
    taken = f"{ends[0]} and {ends[1]} are read as the radios, and {level} as {_KINDS[kind]}"
    return LinkTable(sorted(addresses.values()), links, [taken, *notices, *dropped, *renamed])


def _readings(
    found: Table, ends: Sequence[Column], level: Column, kind: str, sign: int, offset: float
) -> tuple[dict[tuple[str, str], list[float]], list[str]]:
    """Each pair's SNRs, which are `offset + sign * reading`, and the notices about the rows left out."""
    levels: dict[tuple[str, str], list[float]] = defaultdict(list)
    unread = own = impossible = total = 0
    example = ""
    for line, (sender, receiver, cell) in found.rows([*ends, level], ends):
        try:
            one, other = sorted((table.name_in(sender), table.name_in(receiver)))
            if one == other:
                own += 1
                continue
            value = (
                None if table.is_missing(cell) else table.number_in(re.sub(r"(?i)dbm?$", "", cell).rstrip())
            )
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        if value is None or (value == 0 and kind != "snr"):  # Many drivers report no reading as 0 dBm.
            unread += 1
            continue
        total += 1
        if (kind != "snr" and sign * value > 0) or abs(offset + sign * value) > MAX_SNR_DB:
            impossible += 1
            example = example or f"line {line}: {value:g} cannot be {_KINDS[kind]}"
        else:
            levels[one, other].append(offset + sign * value)
    left_out = {
        "rows with no reading": unread,
        "rows from a radio to itself": own,
        "comments": found.comments,
    }
    notices = [f"{what} are left out ({count:,})" for what, count in left_out.items() if count]
    return levels, notices + table.check_impossible(impossible, total, example)


def _recognise(columns: Sequence[Column], named: Mapping[str, Column]) -> Column | None:
    _, levels = _levels(columns, named)
    return levels[0] if levels and _ends(columns, named) else None


def _word(column: Column) -> str:
    return _PADDING.sub("", column.key)


def _levels(columns: Sequence[Column], named: Mapping[str, Column]) -> tuple[str, list[Column]]:
    """The kind of level, and the columns that have the best claim to hold it."""
    for kind in _KINDS:
        if kind in named:
            return kind, [named[kind]]
    free = [column for column in columns if column not in named.values() and "%" not in column.heading]
    for word, kind in _LEVELS.items():
        if matches := [column for column in free if _word(column) == word]:
            # A mean and a median are equally good, but two columns of one name may hold anything.
            return kind, [column for column in matches if column.key == matches[0].key]
    return "", []


def _ends(columns: Sequence[Column], named: Mapping[str, Column]) -> list[tuple[Column, Column]]:
    """The pairs of columns that have the best claim to name a link's two radios."""
    free = [one for one in columns if one not in named.values() and not one.key.endswith(("db", "dbm"))]
    reporters = [column for column in free if column.key in _REPORTERS]
    senders = [column for column in free if _word(column) in (*_SENDERS, *_NEIGHBORS)]
    receivers = [column for column in free if _word(column) in _RECEIVERS]
    if "sender" in named:
        senders = [named["sender"]]
    if "receiver" in named:
        receivers = [named["receiver"]]
    pairs = [*itertools.product(senders, receivers)]
    pairs += itertools.product(senders, reporters if "receiver" not in named else ())
    pairs += itertools.product(reporters if "sender" not in named else (), receivers)
    best = min(map(_doubt, pairs), default=None)
    return [pair for pair in pairs if _doubt(pair) == best]


def _doubt(pair: tuple[Column, Column]) -> int:
    """Lower for headings that say more surely that they name radios."""
    sender, receiver = map(_word, pair)
    belong_together = [sender in senders and receiver in receivers for senders, receivers in _ENDS]
    vague = sum(column.key in _VAGUE_ENDS for column in pair)
    if receiver == "target" or (vague == 2 and not any(belong_together)):
        return 4
    if sender in _NEIGHBORS or any(column.key in _REPORTERS for column in pair):
        return 4 if vague else 3
    if vague:
        return 3
    # Beside a sender and a receiver, a source and a destination are the ends of a whole route.
    return 0 if belong_together[0] else 1 if any(belong_together) else 2
