"""A point of a sweep: one scheme with one value of every parameter."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rodd.codebook import CodebookMaker
from rodd.decode import algorithm1
from rodd.decode.decoder import Algorithm, check_algorithm
from rodd.errors import InputError, real_number, whole_number
from rodd.plugins import label_of
from rodd.profile import MAX_BITS, MAX_SLOTS, Profile
from rodd.study.paper import bounds
from rodd.study.paper.network import PaperNetwork, one_of
from rodd.study.ranges import combine

ANY_ALGORITHM = ("rodd", "rodd-tracked", "rodd-known-gains")
DECODED = (*ANY_ALGORITHM, "algorithm1")
CODED = (*DECODED, "single-user")
BOUNDS = ("aloha-bound", "csma-bound")
SCHEMES = (*CODED, "aloha", "csma", *BOUNDS)

MIN_NETWORKS = 10  # An interval needs several independent networks.
_MAX_RECEIVERS = 100
_MAX_SLOW_RECEIVERS = 20
_MAX_CSMA_NODES = 5000
_MAX_BYTES = 2**30


@dataclass(frozen=True)
class SlotPoint:
    """Build it with `make_point`. A parameter that the scheme does not use is None."""

    scheme: str
    network: PaperNetwork
    bits: int
    slots: int
    duty: float | None = None
    codebook: str | CodebookMaker | None = None
    rounds: int | None = None
    sinr_threshold: float | None = None
    id_bits: int | None = None
    min_links: int | None = None
    max_misses: int | None = None
    seed: int | None = None
    algorithm: Algorithm | None = None
    learning: int | None = None

    @property
    def profile(self) -> Profile:
        assert self.duty is not None and self.codebook is not None
        kind = self.codebook if isinstance(self.codebook, str) else "structured"
        return Profile(self.bits, self.slots, self.duty, kind)

    @property
    def own_codebook(self) -> CodebookMaker | None:
        return None if isinstance(self.codebook, str) else self.codebook

    @property
    def frames(self) -> int:
        """How many each receiver decodes. Only the last is scored."""
        return 1 + (self.learning or 0)

    @property
    def packet_times(self) -> float:
        assert self.id_bits is not None and self.sinr_threshold is not None
        return bounds.packet_times(self.slots, self.bits + self.id_bits, self.sinr_threshold)

    @property
    def links_per_receiver(self) -> float:
        """Roughly: the square's edge takes a few away."""
        return min(self.network.mean_neighbors, self.network.nodes - 1)

    @property
    def receivers(self) -> int:
        """How many nodes of each network are measured: few enough that a point takes many networks."""
        most = _MAX_SLOW_RECEIVERS if "algorithm1" in (self.scheme, self.algorithm) else _MAX_RECEIVERS
        share = (self.min_links or 1) / (2 * MIN_NETWORKS * self.links_per_receiver)
        return min(math.ceil(share), most)

    def parameters(self) -> dict[str, Any]:
        """Flat, as in a result row."""
        fields = {name: label_of(value) if callable(value) else value for name, value in vars(self).items()}
        del fields["network"]
        return {"scheme": fields.pop("scheme"), **dataclasses.asdict(self.network), **fields}


def make_point(
    scheme: str = "rodd",
    *,
    bits: int = 5,
    slots: int = 280,
    duty: float | None = None,
    codebook: str | CodebookMaker | None = None,
    algorithm: Algorithm = "bp",
    learning: int = 20,
    rounds: int | None = None,
    sinr_threshold: float = 3.5,
    id_bits: int | None = None,
    min_links: int = 50_000,
    max_misses: int = 0,
    seed: int = 1,
    **network_fields: Any,
) -> SlotPoint:
    """Check the parameters, and fill those left as None with the paper's or the scheme's own.

    A point runs until it has `min_links` links or, unless that is 0, `max_misses` misses.
    """
    one_of("scheme", scheme, SCHEMES)
    network = PaperNetwork(**network_fields)
    bits, slots = whole_number("bits", bits, 1, MAX_BITS), whole_number("slots", slots, 2, MAX_SLOTS)
    used: dict[str, Any] = {}
    if not scheme.startswith("csma"):
        used["duty"] = network.duty if duty is None else real_number("duty", duty, 1e-6, 1)
    if scheme in CODED:
        used["codebook"] = codebook or ("independent" if scheme == "algorithm1" else "structured")
    else:
        used["sinr_threshold"] = real_number("sinr_threshold", sinr_threshold, 1e-3, 1e6)
        used["id_bits"] = whole_number(
            "id_bits", bounds.sender_bits(network) if id_bits is None else id_bits, 0, 128
        )
    if scheme in ANY_ALGORITHM:
        check_algorithm(algorithm)
        used["algorithm"] = algorithm
    if scheme == "rodd-tracked":
        used["learning"] = whole_number("learning", learning, 0, 1000)
    if scheme in DECODED and rounds is not None:
        used["rounds"] = whole_number("rounds", rounds, 1, 1000)
    elif scheme == "algorithm1":
        used["rounds"] = algorithm1.DEFAULT_ROUNDS
    if scheme not in BOUNDS:
        used["min_links"] = whole_number("links", min_links, 1, 10**9)
        used["max_misses"] = whole_number("errors", max_misses, 0, 10**9)
        used["seed"] = whole_number("seed", seed, 0, 2**53)
    point = SlotPoint(scheme, network, bits, slots, **used)
    if scheme not in BOUNDS:
        _check_size(point)
    return point


def make_grid(values: Mapping[str, Sequence[Any]]) -> list[SlotPoint]:
    """Every combination of the values of `make_point`'s arguments, once each; the last varies fastest."""
    points = combine(make_point, values)
    for name, schemes in (("algorithm", ANY_ALGORITHM), ("codebook", CODED)):
        if any(map(callable, values.get(name, ()))) and not any(point.scheme in schemes for point in points):
            raise InputError(f"your own {name} would not be used: it is for the schemes {', '.join(schemes)}")
    return points


def _check_size(point: SlotPoint) -> None:
    network, neighbors = point.network, point.links_per_receiver
    if not 0.05 <= neighbors <= 500:
        raise InputError(
            f"a node would have about {neighbors:.3g} neighbours, and a simulation needs 0.05 to 500; "
            "change nodes, side, exponent or threshold"
        )
    if point.scheme == "csma" and network.nodes > _MAX_CSMA_NODES:
        raise InputError(f"csma is simulated for at most {_MAX_CSMA_NODES:,} nodes, not {network.nodes:,}")
    if point.scheme not in CODED:
        return
    profile = point.profile
    spelt_out = point.codebook != "structured" or {"algorithm1", "single-user"} & {
        point.scheme,
        point.algorithm,
    }
    entries = profile.messages * (profile.weight if spelt_out else 2)
    books = (
        network.nodes if profile.codebook == "structured" else min(network.nodes, neighbors * point.receivers)
    )
    frame_bytes = network.nodes + 16 * point.receivers
    size = 2 * entries * books + profile.slots * (
        4 * network.nodes + 32 * point.receivers + point.frames * frame_bytes
    )
    if size > _MAX_BYTES:
        raise InputError(
            f"{point.scheme} would need about {size / 2**30:.1f} GiB a worker, and the limit is 1 GiB; "
            "use fewer bits, slots or nodes"
        )
