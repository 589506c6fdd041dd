"""Reed-Solomon over GF(256), with errors and erasures. A block's first byte is its highest coefficient.

The libraries that do this take a millisecond a block, and a crowd brings hundreds of damaged blocks a second.
"""

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel

Bytes = NDArray[np.uint8]

_ORDER = 255


def _powers_of_two() -> NDArray[np.int64]:
    powers = [1]
    for _ in range(2 * _ORDER - 1):
        powers.append(powers[-1] << 1 ^ 0x11D * (powers[-1] >> 7))
    return np.array(powers)


_POWERS = _powers_of_two()
_LOGS = np.append(0, np.argsort(_POWERS[:_ORDER]))


@kernel
def _times(one: int, other: int) -> int:
    return _POWERS[_LOGS[one] + _LOGS[other]] * ((one != 0) & (other != 0))


@kernel
def _over(one: int, other: int) -> int:
    return _POWERS[_LOGS[one] + _ORDER - _LOGS[other]] * (one != 0)


@kernel
def _value(lowest_first: NDArray[np.int64], point: int) -> int:
    value = 0
    for index in range(len(lowest_first) - 1, -1, -1):
        value = _times(value, point) ^ lowest_first[index]
    return value


@kernel
def _with_factors(exponents: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """The product of 1 + 2**exponent x, lowest coefficient first."""
    product = np.zeros(size, np.int64)
    product[0] = 1
    for count, exponent in enumerate(exponents):
        for index in range(count + 1, 0, -1):
            product[index] ^= _times(product[index - 1], _POWERS[exponent])
    return product


@kernel
def with_parity(data: Bytes, parity: int) -> Bytes:
    generator = _with_factors(np.arange(parity), parity + 1)
    block = np.zeros(len(data) + parity, np.uint8)
    block[: len(data)] = data
    for at in range(len(data)):
        for index in range(1, parity + 1):
            block[at + index] ^= _times(generator[index], block[at])
    block[: len(data)] = data
    return block


@kernel
def repair(block: Bytes, parity: int, erasures: NDArray[np.int64]) -> bool:
    """Mend the block in place, given at most `parity` places that are not to be trusted.

    False if it cannot.
    """
    last, known = len(block) - 1, len(erasures)
    syndromes = np.zeros(parity, np.int64)
    for byte in block:
        for index in range(parity):
            syndromes[index] = _times(syndromes[index], _POWERS[index]) ^ byte

    # Berlekamp and Massey's method, started from the erasures.
    locator = _with_factors(last - erasures, parity + 1)
    helper, degree = locator.copy(), known
    for step in range(known, parity):
        gap = 0
        for index in range(min(degree, step) + 1):
            gap ^= _times(locator[index], syndromes[step - index])
        grows = gap != 0 and 2 * degree <= step + known
        for index in range(parity, -1, -1):
            shifted, before = helper[index - 1] if index else 0, locator[index]
            locator[index] ^= _times(gap, shifted)
            helper[index] = _over(before, gap) if grows else shifted
        degree = step + 1 + known - degree if grows else degree
    if 2 * degree - known > parity:
        return False

    # Forney's formula, at each of the locator's roots.
    evaluator, derivative = np.zeros(degree, np.int64), np.zeros(degree, np.int64)
    for index in range(degree):
        derivative[index] = locator[index + 1] * (1 - index % 2)
        for part in range(index + 1):
            evaluator[index] ^= _times(locator[part], syndromes[index - part])
    roots = 0
    for exponent in range(last + 1):
        point = _POWERS[_ORDER - exponent]
        if _value(locator[: degree + 1], point) == 0:
            error = _over(_value(evaluator, point), _value(derivative, point))
            block[last - exponent] ^= _times(_POWERS[exponent], error)
            roots += 1
    return roots == degree
