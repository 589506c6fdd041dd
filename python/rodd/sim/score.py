"""The running score of a flowgraph, where nobody can wait for the network to settle, and its table.

- A link counts while both its radios are on and in range, from the first moment at which every radio is
  locked and knows all in its range. It stops counting once a packet could no longer arrive before the end
  of the run or of the link, which is about half a second on `bench`.
- If that moment does not come in time, a link counts from when its own receiver knew its sender. Failing
  that too, everything offered on it counts. So a run that never locks scores 0 of many, not 0 of 0. Radios
  that are in range for under 3 s are spared this, and the run does not fail if they exchange nothing.
"""

from __future__ import annotations

import math
from collections.abc import Set
from dataclasses import dataclass

from rodd.receive.status import Status
from rodd.sim.ledger import Pair, Tally
from rodd.sim.scorer import Scorer, Span, known_links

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
    brief: frozenset[Pair] = frozenset()  # links that came and went too quickly to be judged one by one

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


class RunningScorer(Scorer):
    """Each link counts from a time of its own. `allowance[sender]` is the air time that an offer may need."""

    def __init__(self) -> None:
        super().__init__()
        self.addresses: tuple[int, ...] = ()
        self.allowance: dict[int, float] = {}
        self.statuses: dict[int, Status] = {}
        self._snr_db: dict[Pair, float] = {}
        # By link and the start of its span: when its receiver first knew its sender, and when all did.
        self._known_at: dict[tuple[Pair, float], float] = {}
        self._settled_at: dict[tuple[Pair, float], float] = {}

    def advance(self, time: float, in_range: Set[Pair]) -> None:
        super().advance(time, in_range)
        known = known_links(self.statuses)
        locked = {address for address, status in self.statuses.items() if status.locked}
        has_settled = in_range <= known
        for link in in_range & known:
            if link[0] in locked:
                self._known_at.setdefault((link, self.spans[link][-1].began), time)
            if has_settled:
                self._settled_at.setdefault((link, self.spans[link][-1].began), time)

    def note_status(self, address: int, status: Status) -> None:
        self.statuses[address] = status
        self._snr_db.update({(neighbor.address, address): neighbor.snr_db for neighbor in status.neighbors})

    def score(self, final: bool = True) -> Score:
        """Until it is `final`, a link that is still locking is not yet held against the network."""
        locked_at = min(self._settled_at.values(), default=None)
        links, least = [], min(_BRIEF_SECONDS, self.time / 2) if locked_at else 0
        brief = frozenset(
            link
            for link, spans in self.spans.items()
            if all(min(one.ended, self.time) - one.began < least for one in spans)
        )
        for link in self.links():
            owed = final and link not in brief
            tally = sum((self._counted(link, span, owed) for span in self.spans.get(link, ())), Tally())
            links.append(
                LinkScore(*link, tally.expected, tally.delivered, self.wrong[link], self._snr_db.get(link))
            )
        last = self.time - max(self.allowance.values(), default=0.0)
        too_soon = final and locked_at is not None and locked_at > last
        return Score(self.time, self.addresses, locked_at, tuple(links), too_soon, brief)

    def _counted(self, link: Pair, span: Span, final: bool) -> Tally:
        """The offers that count: from the best start that leaves any, so a failure never scores 0 of 0."""
        key, ended = (link, span.began), min(span.ended, self.time)
        last = ended - self.allowance[link[0]]
        choices = [(self._settled_at.get(key), last), (self._known_at.get(key), last), (span.began, ended)]
        for start, end in choices if final else choices[:2]:
            if (
                start is not None
                and (tally := self.tally(link, start, math.nextafter(end, math.inf))).expected
            ):
                return tally
        return Tally()
