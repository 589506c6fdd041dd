"""A relay's side of a flood: whether it takes a packet on, and what it tells the sender.

A relay that is named takes a packet on only if it has room, and says at once that it holds it. The sender
then waits to overhear the copy, and meanwhile counts the packet against its window (window.py).
"""

from __future__ import annotations

import math
from dataclasses import replace

from rodd.link.header import Body, Flood
from rodd.link.inbox import Inbox, Relaying
from rodd.link.relay import Sighting
from rodd.link.sender import Sender
from rodd.link.settings import LinkSettings
from rodd.link.topics import Tag
from rodd.link.waiting import Waiting

_MOST_FLOWS = 384  # in the queue; each origin has its own, so that none waits for another's window


class Forwarder:
    def __init__(self, address: int, settings: LinkSettings, inbox: Inbox, sender: Sender) -> None:
        self._address, self._settings, self._inbox, self._sender = address, settings, inbox, sender
        self.replaced = 0  # updates
        self.full_at = -math.inf

    def consider(self, via: int, body: Body, flood: Flood, is_secret: bool) -> bool:
        """Returns False to refuse a packet that this radio is named to relay and has no room for."""
        inbox, relays, now = self._inbox, self._sender.relays, self._sender.now
        is_named, name = self._address in (flood.relays or ()), (flood.origin, body.number)
        sighting, is_repeat = relays.note_copy(via, body.number, flood, now)
        state, is_accepted = inbox.relaying(name), True
        if self._settings.hops == 1:
            if is_named:
                relays.refuse(now)
                inbox.owe_ack(name)
            return True
        # Nothing is passed on with less protection than it came with.
        if state in (None, Relaying.NOT_TAKEN) and (self._settings.encrypt or not is_secret):
            may_go_on = sighting.hops < flood.limit
            inbox.set_relaying(name, Relaying.DONE if is_named and not may_go_on else Relaying.NOT_TAKEN)
            if may_go_on and (is_named or (not state and self._volunteers(via, flood, sighting))):
                is_accepted = self._take_on(body, flood, sighting) or not is_named
        # A copy that has only just gone answers a sender's first try.
        if is_named and not Tag.of(body) and (is_repeat or not sighting.was_sent):
            inbox.owe_ack(name)
        return is_accepted

    def _volunteers(self, via: int, flood: Flood, sighting: Sighting) -> bool:
        relays = self._sender.relays
        return flood.relays is None or relays.leaves_out_a_neighbor(via, sighting, self._sender.now)

    def _take_on(self, body: Body, flood: Flood, sighting: Sighting) -> bool:
        sender, queue, tag = self._sender, self._sender.queue, Tag.of(body)
        flow = "relay", flood.origin, flood.droppable, bool(tag)
        relayed = Body(body.payload, body.number, body.confirm), sighting
        waiting = Waiting(body.payload, flood=replace(flood, relays=None), relayed=relayed)
        if tag:
            waiting = replace(waiting, topic=tag.topic, expires=sender.now + tag.lifetime)
        entry = sender.entry(waiting, tag.topic if tag else flow)
        is_new = flow not in queue.flows
        if (
            len(queue.flows) + is_new > _MOST_FLOWS
            or queue.cost_of(flow) + entry.cost > sender.medium.queue_limit
        ):
            self.full_at = sender.now
            return False
        if tag:
            self.replaced += queue.updates(flow).renew(entry)
        elif flood.droppable:
            queue.offer(flow, [entry], sender.now)
        else:
            queue.put(flow, entry)
        # What may be dropped holds nobody back.
        self._inbox.set_relaying(
            (flood.origin, body.number), Relaying.DONE if flood.droppable else Relaying.WAITING
        )
        return True
