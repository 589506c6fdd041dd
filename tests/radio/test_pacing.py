"""The transmit lead, on a radio and a computer that exist only as times."""

import pytest

from rodd.radio.pacing import Pacer

RATE, BLOCK, LONGEST = 1e6, 12_288, 0.3


class Stream:
    """The radio sends each block after the last, or on arrival if it has run dry."""

    def __init__(self, ppm=0):
        self.now, self.rate, self.underruns, self.backlog_until = 0.0, RATE * (1 + ppm * 1e-6), 0, 0.0
        self.made = self.received = 0
        self.offset = self.known_offset = None
        self.pacer = Pacer(RATE, LONGEST, lambda: self.known_offset, lambda: self.now)

    def run(self, seconds, stall=0.0):
        """The last block's lead. Each takes 3 ms, and the first a `stall` more."""
        until = self.now + seconds
        while self.now < until:
            while (wait := self.pacer.wait()) > 0:
                self._pass(min(wait, 0.004) + 1e-6)
            began = self.now
            self._pass(0.003 + stall)
            stall, late = 0.0, self.now * self.rate - self.made
            self.underruns += self.known_offset is not None and late > self.offset
            self.offset = late if self.offset is None else max(self.offset, late)
            lead = (self.made + self.offset) / self.rate - began
            self.known_offset, self.made = self.offset if self.now > 0.5 else None, self.made + BLOCK
            self.pacer.note_written(BLOCK)
        return lead

    def _pass(self, seconds):
        self.now += seconds
        while self.now > max((self.received + BLOCK) / self.rate, self.backlog_until):
            self.received += BLOCK
            self.pacer.note_received(BLOCK)


@pytest.mark.parametrize("ppm", [-300, 300])
def test_a_prompt_computer_gets_a_short_lead_whatever_the_radios_crystal(ppm):
    stream = Stream(ppm)
    assert stream.run(0.4) > 0.14
    assert stream.run(200) < 0.05 and not stream.underruns


def test_a_stall_that_was_survived_lengthens_the_lead_before_a_worse_one():
    stream = Stream()
    stream.run(2)
    for stall in (0.04, 0.07, 0.11):
        stream.run(2, stall)
    assert not stream.underruns


def test_after_an_underrun_the_lead_covers_that_stall_and_then_shrinks_slowly():
    stream = Stream()
    stream.run(2)
    assert stream.run(1, stall=0.12) > 0.18 and stream.underruns == 1
    stream.run(60, stall=0.12)
    assert stream.run(900) < 0.06 and stream.underruns == 1
    stream.run(1, stall=5)
    assert stream.pacer.lead == LONGEST


def test_an_underrun_that_only_the_radio_noticed_lengthens_it_too():
    stream = Stream()
    before = stream.run(2)
    stream.pacer.note_underrun()
    assert stream.run(1) > 1.5 * before


def test_a_decoder_that_falls_behind_does_not_starve_the_transmitter():
    stream = Stream()
    stream.run(2)
    stream.backlog_until = stream.now + 0.7
    stream.run(3)
    assert not stream.underruns
