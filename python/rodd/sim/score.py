"""Which of a ledger's offers should have arrived, and the table of them.

- A link counts while both its radios are on and in range, from the first moment at which every radio is
  locked and knows all in its range. It stops counting once a packet could no longer arrive before the end
  of the run or of the link, which is about half a second on `bench`.
- If that moment does not come in time, a link counts from when its own receiver knew its sender. Failing
  that too, everything offered on it counts. So a run that never locks scores 0 of many, not 0 of 0. Radios
  that are in range for under 3 s are spared this, and the run does not fail if they exchange nothing.
- Once it counts, nothing excuses a loss: not an underrun, nor lost lock.
- `wrong` is anything reported, at any time, that its source did not send.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

from rodd.receive.status import Status
from rodd.sim.ledger import Ledger, Link, Tally

_LARGEST_GRID = 12  # radios
_BRIEF_SECONDS = 3.0  # Radios that pass each other in less may have had no time to lock.


@dataclass(frozen=True)
class LinkScore:
    sender: int
    receiver: int
    expected: int
    delivered: int
    wrong: int
    snr_db: float | None  # as the receiver last measured it


@dataclass(frozen=True)
class Score:
    time: float = 0.0
    addresses: tuple[int, ...] = ()
    locked_at: float | None = None  # when first every radio was locked and knew all in its range
    links: tuple[LinkScore, ...] = ()
    ended_too_soon: bool = False  # after that moment for anything offered since to count
    brief: frozenset[Link] = frozenset()  # links that came and went too quickly to be judged one by one

    @property
    def totals(self) -> dict[str, int]:
        return {
            name: sum(getattr(link, name) for link in self.links)
            for name in ("expected", "delivered", "wrong")
        }

    @property
    def failure(self) -> str | None:
        """Why this run shows no working network, if it does not."""
        if wrong := self.totals["wrong"]:
            return f"{wrong} arrived wrong"
        if not self.links:
            return "no two radios were ever on and in range of each other"
        lasting = [link for link in self.links if (link.sender, link.receiver) not in self.brief]
        if dead := [link for link in lasting or self.links if not link.delivered]:
            return (
                f"{len(dead)} of {len(self.links)} links delivered nothing, such as {dead[0].sender} -> "
                f"{dead[0].receiver}; radios need a few seconds to lock, and enough SNR"
            )
        return None

    def _grid(self) -> list[list[str]]:
        """Rows of text: a sender a row, a receiver a column, with headings."""
        cells = {
            (link.sender, link.receiver): f"{link.delivered}/{link.expected}"
            + ("" if link.snr_db is None else f" {link.snr_db:3.0f} dB")
            for link in self.links
        }
        return [["", *(f"heard by {address}" for address in self.addresses)]] + [
            [f"from {sender}", *(cells.get((sender, receiver), "-") for receiver in self.addresses)]
            for sender in self.addresses
        ]

    def _by_receiver(self) -> list[list[str]]:
        """For a crowd, whose grid would fit no screen."""
        rows = [["radio", "hears", "delivered", "worst link"]]
        for address in self.addresses:
            if links := [link for link in self.links if link.receiver == address and link.expected]:
                worst = min(links, key=lambda link: link.delivered / link.expected)
                totals = "/".join(
                    str(sum(getattr(link, name) for link in links)) for name in ("delivered", "expected")
                )
                rows.append(
                    [
                        str(address),
                        str(len(links)),
                        totals,
                        f"{worst.delivered}/{worst.expected} from {worst.sender:>5}",
                    ]
                )
        return rows

    def _summary(self, unit: str) -> str:
        expected, delivered, wrong = self.totals.values()
        # Rounded down, so that only all of them makes 100%.
        share = f" ({1000 * delivered // expected / 10:.1f}%)" if expected else ""
        lock = "not all locked" if self.locked_at is None else f"all locked at {self.locked_at:.1f} s"
        if self.ended_too_soon:
            lock += "\nThat left no time to measure, so the wait for lock counts as loss: run it for longer."
        return (
            f"{delivered} of {expected} {unit} delivered{share}, {wrong} wrong; "
            f"{self.time:.1f} s of air, {lock}"
        )

    def __str__(self) -> str:
        return self.table()

    def table(self, unit: str = "packets") -> str:
        rows = self._grid() if len(self.addresses) <= _LARGEST_GRID else self._by_receiver()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["   ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join([*lines, "", self._summary(unit)])


@dataclass
class _Span:
    """A time for which a link was in range."""

    began: float
    ended: float
    known_at: float | None = None  # The receiver knew the sender, and both were locked.
    settled_at: float | None = None  # That was true of every link at once.


class Referee:
    """Follows who is in range and locked. `allowance[sender]` is the air time that an offer may need."""

    def __init__(self) -> None:
        self.ledger = Ledger()
        self.time = 0.0
        self.addresses: tuple[int, ...] = ()
        self.allowance: dict[int, float] = {}
        self.statuses: dict[int | None, Status] = {}
        self._locked_at: float | None = None
        self._snr_db: dict[Link, float] = {}
        self._spans: dict[Link, list[_Span]] = defaultdict(list)
        self._open: dict[Link, _Span] = {}

    def advance(self, time: float, in_range: list[Link]) -> None:
        self.time = time
        for link in in_range:
            if link not in self._open:
                self._spans[link].append(_Span(time, time))
        self._open = {link: self._spans[link][-1] for link in in_range}
        known = {
            (neighbor.address, address)
            for address, status in self.statuses.items()
            for neighbor in status.neighbors
            if status.locked and self.is_locked(neighbor.address)
        }
        settled = bool(in_range) and known.issuperset(in_range)
        if settled and self._locked_at is None:
            self._locked_at = time
        for link, span in self._open.items():
            span.ended = time
            if span.known_at is None and link in known:
                span.known_at = time
            if span.settled_at is None and settled:
                span.settled_at = time

    def note_status(self, address: int, status: Status) -> None:
        self.statuses[address] = status
        self._snr_db.update({(neighbor.address, address): neighbor.snr_db for neighbor in status.neighbors})

    def is_locked(self, address: int) -> bool:
        return address in self.statuses and self.statuses[address].locked

    def score(self, final: bool = True) -> Score:
        """Until it is `final`, a link that is still locking is not yet held against the network."""
        links, least = [], min(_BRIEF_SECONDS, self.time / 2) if self._locked_at else 0
        brief = frozenset(
            link for link, spans in self._spans.items() if all(one.ended - one.began < least for one in spans)
        )
        for link in sorted({*self._spans, *self.ledger.wrong}):
            owed = final and link not in brief
            tally = sum((self._counted(link, span, owed) for span in self._spans.get(link, ())), Tally())
            wrong = len(self.ledger.wrong.get(link, ()))
            links.append(LinkScore(*link, tally.expected, tally.delivered, wrong, self._snr_db.get(link)))
        last = self.time - max(self.allowance.values(), default=0.0)
        too_soon = final and self._locked_at is not None and self._locked_at > last
        return Score(self.time, self.addresses, self._locked_at, tuple(links), too_soon, brief)

    def _counted(self, link: Link, span: _Span, final: bool) -> Tally:
        """The offers that count: from the best start that leaves any, so a failure never scores 0 of 0."""
        last = span.ended - self.allowance[link[0]]
        choices = [(span.settled_at, last), (span.known_at, last), (span.began, span.ended)]
        for start, end in choices if final else choices[:2]:
            if start is not None:
                tally = self.ledger.tally(link, start, math.nextafter(end, math.inf))
                if tally.expected:
                    return tally
        return Tally()
