"""GNU Radio blocks for rapid on-off-division duplex; docs/block-reference.md lists their ports.

The names in `__all__` are the stable interface.
"""

from ._bp_decoder import bp_decoder
from ._channel import channel
from ._erasure_receiver import erasure_receiver
from ._frame_source import frame_source
from ._traffic import traffic
from ._transceiver import transceiver

__all__ = ["bp_decoder", "channel", "erasure_receiver", "frame_source", "traffic", "transceiver"]
