"""PDUs in and out of a flowgraph under test."""

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import rodd as gr_rodd

from rodd import Codebook, Profile
from rodd.air.layout import layout_of
from rodd.air.pulse import SLOT_GAIN_DB
from rodd.receive.superframe import Superframe

SIZE = gr.sizeof_gr_complex


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


def byte_pdu(payload):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))


def store(top, block, port):
    debug = blocks.message_debug()
    top.msg_connect(block, port, debug, "store")
    return debug


def stored(debug):
    return [debug.get_message(index) for index in range(debug.num_messages())]


def link(top, channel, radios):
    for index, radio in enumerate(radios):
        top.connect(radio, (channel, index))
        top.connect((channel, index), radio)


def crowd_superframe(snr_db):
    """What radio 1 hears of steady neighbours from address 2 up, and their messages [neighbour, frame]."""
    rng, profile, count, noise = np.random.default_rng(0), Profile.parse("crowd"), len(snr_db), 1e-7
    messages = rng.integers(profile.messages, size=(count + 1, layout_of(profile).frames))
    own, *others = (
        np.array([*map(Codebook(address, profile).codeword, row)]) for address, row in enumerate(messages, 1)
    )
    powers = noise * 10 ** ((snr_db + SLOT_GAIN_DB) / 10)
    gains = np.sqrt(powers) * np.exp(2j * np.pi * rng.random(count))
    values = np.tensordot(gains, others, 1) + rng.normal(0, (noise / 2) ** 0.5, (*own.shape, 2)) @ [1, 1j]
    zeros, everyone = np.zeros(count), np.ones(count, bool)
    return Superframe(
        240, 0.0, values, own != 0, 2 + np.arange(count), gains, zeros + noise / 32, zeros, zeros + 1e-12,
        snr_db, zeros, powers, everyone, everyone,
    ), messages[1:]  # fmt: skip


class Staged(gr.hier_block2):
    """A user's own radio, from the single stages, to which it keeps no reference but the source."""

    def __init__(self, address):
        gr.hier_block2.__init__(self, "staged", gr.io_signature(1, 1, SIZE), gr.io_signature(1, 1, SIZE))
        source, receiver = gr_rodd.frame_source(address), gr_rodd.erasure_receiver(address)
        decoder = gr_rodd.bp_decoder()
        self.connect(self, receiver)
        self.connect(source, self)
        self.msg_connect(source, "sent", receiver, "sent")
        self.msg_connect(receiver, "plan", source, "plan")
        self.msg_connect(receiver, "slots", decoder, "slots")
        self.source, self.heard = source, store(self, decoder, "messages")
