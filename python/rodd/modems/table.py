"""Which modem a node gets."""

from collections.abc import Callable
from typing import Any

from rodd.modems.bursts.frames import BurstFrameCode
from rodd.modems.bursts.text import parse_access
from rodd.modems.modem import Modem
from rodd.modems.sparse.modem import SparseModem
from rodd.modems.wide.modem import WideModem
from rodd.settings import Settings

# By a profile's family.
MODEMS: dict[str, Callable[[Settings], Modem[Any, Any]]] = {
    "sparse": SparseModem,
    "crowd": SparseModem,
    "wide": WideModem,
}


def modem_for(settings: Settings) -> Modem[Any, Any]:
    if schedule := parse_access(settings.access, settings.profile):
        return SparseModem(settings, BurstFrameCode(settings, schedule))
    return MODEMS[settings.profile.family](settings)
