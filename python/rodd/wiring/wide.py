"""The parts of a radio on the wide profile."""

from collections.abc import Iterable

from rodd.codebook import CodebookMaker
from rodd.decode.decoder import Algorithm
from rodd.errors import InputError
from rodd.link.packets import Packet
from rodd.profile import Profile
from rodd.wide.receiver import WideDecoder, WideReceiver
from rodd.wide.transmitter import WideTransmitter
from rodd.wiring.scheme import Scheme, Settings
from rodd.wiring.wide_payload import WidePayload
from rodd.wiring.wiring import Wiring


class WideScheme(Scheme):
    receiver_type = WideReceiver

    def transmitter(self, settings: Settings) -> WideTransmitter:
        return WideTransmitter(settings.address or 1, settings.profile)

    def decoder(self, settings: Settings) -> WideDecoder:
        return wide_decoder(settings.profile, settings.algorithm, settings.codebook)


def wide_decoder(profile: Profile, algorithm: Algorithm, codebook: CodebookMaker | None) -> WideDecoder:
    if callable(algorithm) or codebook is not None:  # They would touch only its control messages.
        raise InputError("the wide profile has its own code and decoder; give yours with another profile")
    return WideDecoder(profile, algorithm)


class WideWiring(Wiring[Packet]):
    def __init__(self, settings: Settings, min_rate: float, listeners: Iterable[int] | None) -> None:
        super().__init__(
            settings, WideScheme(), lambda sender: WidePayload(sender, self.reception, min_rate, listeners)
        )
