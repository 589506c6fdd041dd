"""Keys, and a link with no neighbours."""

from link_air import medium
from rodd.link.link import LinkLayer
from rodd.link.settings import LinkSettings

KEY, OTHER_KEY = bytes(range(32)), bytes(32)


def lone_link(address=1, **settings):
    return LinkLayer(address, LinkSettings(**settings), medium(1000))
