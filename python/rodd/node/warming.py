"""Getting the kernels ready before a stream starts, where compiling one would stall it."""

import numpy as np

from rodd.codebook import CodebookMaker
from rodd.decode.decoder import Algorithm
from rodd.modems.bursts.text import some_sender
from rodd.modems.sparse.deframer import warm_up_repairs
from rodd.node.packets import Node
from rodd.node.report import SuperframeReport
from rodd.profile import Profile

_SUPERFRAMES = 7
_SAMPLES = 4096


def warm_up(
    profile: Profile | str = "bench",
    algorithm: Algorithm = "bp",
    *,
    access: str = "rodd",
    codebook: CodebookMaker | None = None,
) -> None:
    """Compile or load every kernel that a node with these settings needs."""
    sender = some_sender(access, Profile.parse(profile))
    node = Node(sender, profile=profile, send_alone=True, access=access, codebook=codebook)
    listener = Node(None, profile=profile, algorithm=algorithm, access=access, codebook=codebook)
    reports: list[SuperframeReport] = []
    listener.on_superframe(reports.append)
    for _ in range(200):
        node.send(b"warm" * 4)
    warm_up_repairs()
    rng = np.random.default_rng(0)
    tone = 0.05 * 1j ** np.arange(_SAMPLES)
    for _ in range(1000):
        samples = node.transmit(_SAMPLES) * np.float32(0.5)
        node.receive(samples)
        # Rising noise leaves doubtful messages, which take paths of their own through the decoder.
        noise = 0.1 * 1.7 ** len(reports)
        listener.receive(samples + tone + rng.normal(0, noise, 2 * len(samples)).view(complex))
        if len(reports) >= _SUPERFRAMES:
            break
