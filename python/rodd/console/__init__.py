"""What a user sees of one or more running radios: chat, KISS, UDP and a live table.

    with FrontEnd([LinkStation(link, node.status)], kiss_port, kiss_bind) as front:
        for packet in node.receive(samples):
            front.deliver(0, packet)

Inside the `with`, write to the user only through `front.notice` or the "rodd" logger.
"""

from rodd.console.front_end import FrontEnd

__all__ = ["FrontEnd"]
