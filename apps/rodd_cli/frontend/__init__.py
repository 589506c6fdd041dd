"""What a user sees of one or more running radios: chat, KISS over TCP and a live table.

    @click.command()
    @kiss_options
    def command(kiss_port: int | None, kiss_bind: str) -> None:
        with FrontEnd([node], kiss_port, kiss_bind) as front:
            ...
            for packet in node.receive(samples):
                front.deliver(0, packet)

Inside the `with`, write to the user only through `front.notice` or the "rodd" logger.
"""

from rodd_cli.frontend.front_end import FrontEnd
from rodd_cli.frontend.options import kiss_options
from rodd_cli.frontend.radio import Radio

__all__ = ["FrontEnd", "Radio", "kiss_options"]
