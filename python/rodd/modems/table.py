"""Which modem a node gets."""

from typing import Any

from rodd.modems.bursts.modem import BurstModem
from rodd.modems.bursts.text import parse_access
from rodd.modems.modem import Modem, Settings
from rodd.modems.outflow import Outflow
from rodd.modems.sparse.modem import SparseModem
from rodd.modems.wide.modem import WideModem

# By a profile's family. An access with a schedule replaces the codewords of any.
MODEMS: dict[str, type[Modem[Any, Any]]] = {
    "sparse": SparseModem,
    "crowd": SparseModem,
    "wide": WideModem,
    "scheduled": BurstModem,
}


def modem_for(settings: Settings, outflow: Outflow | None) -> Modem[Any, Any]:
    scheduled = parse_access(settings.access, settings.profile)
    return MODEMS["scheduled" if scheduled else settings.profile.family](settings, outflow)
