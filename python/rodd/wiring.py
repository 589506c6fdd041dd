"""The simulator's and the studies' old way into a node, until they use its methods."""

from types import SimpleNamespace
from typing import Any

from rodd.node.messages import Message, messages_in

__all__ = ["Message", "messages_in"]


class _Wiring:
    def __init__(self, node: Any) -> None:
        self._node, self.reception = node, vars(node)["_reception"]
        self.on_sent = SimpleNamespace(append=node.on_sent)
        self.on_superframe = SimpleNamespace(append=lambda f: node.on_superframe(lambda r: f(r.superframe)))
        self.on_decoded = SimpleNamespace(append=lambda f: node.on_superframe(lambda r: f(r.decoded)))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._node, name)

    decodes = property(fset=lambda self, value: self._node.change(decode=value))


def wiring_of(node: Any) -> Any:
    return _Wiring(node)
