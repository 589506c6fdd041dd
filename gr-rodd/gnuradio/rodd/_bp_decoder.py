"""Slots in, every neighbour's messages out."""

from __future__ import annotations

from rodd.codebook import CodebookMaker
from rodd.decode.decoder import Algorithm
from rodd.node.messages import messages_in
from rodd.profile import Profile
from rodd.receive.tracking import SuperframeDecoder

from ._block import Block
from ._pmts import Pmt, decoded_pdu, message_pdu, read_slots
from ._warm import warm


class bp_decoder(Block):
    """Decodes all neighbours at once.

    Port in: `slots` from an erasure_receiver. Out: `messages`, a PDU for each, and `superframes`,
    which carries a whole superframe's in one PDU for a small part of the cost.

    A `slots` PDU of your own may leave out three of its fields for each neighbour. `powers` is the power of
    its gain over its fades, and by default that of `gains`. `wanted` is 0 if it is listed only so that its
    signal can be removed. `vouched` is 0 if lost samples may have moved its frames: their confidence then
    stays under 0.9, which serves a packet's code but is not reported as a message. Both are 1 by default.

    Args:
        profile: A `Profile` or its text, the same on every radio.
        algorithm: "bp", "algorithm1" for the paper's, or your own decoder's class, as for `rodd.Decoder`.
        codebook: Your own subclass of `rodd.Codebook`, the same on every radio, or None for the profile's.

    Examples:
        >>> from gnuradio import gr, rodd
        >>> top, receiver, decoder = gr.top_block(), rodd.erasure_receiver(), rodd.bp_decoder()
        >>> top.msg_connect(receiver, "slots", decoder, "slots")
        >>> decoder.set_algorithm("algorithm1")
    """

    def __init__(
        self,
        profile: Profile | str = "bench",
        algorithm: Algorithm = "bp",
        codebook: CodebookMaker | None = None,
    ) -> None:
        self._decoder = SuperframeDecoder(profile, algorithm, codebook)
        Block.__init__(self, "bp_decoder")
        warm(self._decoder.layout.profile, algorithm, codebook=codebook)
        self.add_input("slots", self._decode)
        self.add_outputs("messages", "superframes")

    def set_algorithm(self, algorithm: Algorithm) -> None:
        """Change the decoder, from the next superframe on.

        Args:
            algorithm: "bp", "algorithm1", or your own decoder's class.
        """
        profile, codebook = self._decoder.layout.profile, self._decoder.codebook
        warm(profile, algorithm, codebook=codebook)
        self._decoder = SuperframeDecoder(profile, algorithm, codebook)

    def _decode(self, message: Pmt) -> None:
        decoded = self._decoder.decode(read_slots(message, self._decoder.layout))
        if self.has_subscribers("superframes"):
            self.wait_for_subscribers("superframes")
            self.publish("superframes", decoded_pdu(decoded))
        if self.has_subscribers("messages"):
            for one in messages_in(decoded):
                self.publish("messages", message_pdu(one))
