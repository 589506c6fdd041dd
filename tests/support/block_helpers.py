"""PDUs in and out of a flowgraph under test."""

import pmt
from gnuradio import blocks, gr
from gnuradio import rodd as gr_rodd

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
