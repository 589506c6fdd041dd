"""Where a radio is put together, for the nodes, the blocks and the reading of captures."""

from rodd.modems.modem import Settings
from rodd.wiring.messages import Message, messages_in
from rodd.wiring.reception import Reception
from rodd.wiring.wiring import Wiring

__all__ = ["Message", "Reception", "Settings", "Wiring", "messages_in"]
