"""Keys, and a link with no neighbours."""

from link_air import Medium
from rodd.link.link import LinkLayer
from rodd.link.settings import LinkSettings

KEY, OTHER_KEY = bytes(range(32)), bytes(32)


def lone_link(address=1, **settings):
    link = LinkLayer(address, LinkSettings(**settings))
    link.medium = Medium(1000)
    return link
