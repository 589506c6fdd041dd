"""The check that a flowgraph makes before it hands a URI to GNU Radio's Pluto blocks."""

import atexit
import sys

from rodd.errors import RoddError
from rodd.radio.pluto_connect import check_uri, claim, connect


def checked_uri(uri: str, frequency: float) -> str:
    """Exit unless there is a Pluto at `uri`. Given no URI, those blocks would search and use any radio."""
    if not uri or not frequency:
        sys.exit(
            "Error: this flowgraph needs a radio and a frequency that you may use; set its uri and freq "
            "parameters, or run it with options such as --uri ip:192.168.2.1 --freq 915M"
        )
    try:
        if lock := claim(check_uri(uri)):
            atexit.register(lock.close)
        connect(uri)
    except RoddError as error:
        sys.exit(f"Error: {error}")
    return uri
