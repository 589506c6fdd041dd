"""`rodd play`: a rendered crowd from one Pluto, for a node on another computer to hear."""

import time

import click

from rodd._system.signals import StopSignals
from rodd.errors import InputError
from rodd.radio.player import Player
from rodd.radio.pluto import facts
from rodd.study.virtual.experiment import player_settings
from rodd.study.virtual.rendering import Rendering
from rodd_cli.options import NUMBER
from rodd_cli.streaming import without_libiio_chatter

_POLL_SECONDS = 0.05


@click.command()
@click.argument("name", metavar="RENDERING")
@click.option("--uri", required=True, help="The radio, such as ip:192.168.2.1 or usb:1.2.5.")
@click.option("--freq", "carrier", required=True, type=NUMBER, help="The one that it was rendered for.")
@click.option("--tx-gain", type=NUMBER, default=facts.DEFAULT_TRANSMIT_GAIN, help="In dB, from -89.75 to 0.")
def command(name: str, uri: str, carrier: float, tx_gain: float) -> None:
    """Play a crowd that `rodd measure --virtual` has rendered, once.

    It transmits, so choose a frequency that you may use. Start the node that is to hear it first.
    """
    rendering = Rendering(name)
    if carrier != rendering.carrier:
        raise InputError(
            f"{name} has the crystals and the fading of {rendering.carrier / 1e6:.10g} MHz; give that as "
            "--freq, or render it again"
        )
    settings = player_settings(uri, carrier, rendering.sample_rate, tx_gain)
    with StopSignals(), without_libiio_chatter(), Player(settings, _notify) as player:
        _notify(f"playing {rendering.seconds:.1f} s of {len(rendering.script.on_air) - 1} virtual radios")
        player.play(rendering.chunks())
        while not player.has_finished:
            time.sleep(_POLL_SECONDS)
            player.check()
    _notify("finished; the transmitter is silent")


def _notify(text: str) -> None:
    click.echo(text, err=True)
