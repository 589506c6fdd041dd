"""Names that only Linux has. Elsewhere they are None, and whatever needs them checks IS_LINUX first."""

import sys
from typing import Any

IS_LINUX = sys.platform == "linux"

if sys.platform == "linux":
    from errno import EBADFD
    from fcntl import ioctl
    from os import O_NONBLOCK
    from select import POLLIN, poll
    from socket import AF_NETLINK, MSG_DONTWAIT, NETLINK_ROUTE
else:
    _ABSENT: Any = None
    AF_NETLINK = EBADFD = MSG_DONTWAIT = NETLINK_ROUTE = O_NONBLOCK = POLLIN = ioctl = poll = _ABSENT

__all__ = ["AF_NETLINK", "EBADFD", "MSG_DONTWAIT", "NETLINK_ROUTE", "O_NONBLOCK", "POLLIN", "ioctl", "poll"]
