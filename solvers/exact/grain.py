"""The common grain of some floats: 0.1 for 0.3 and 0.7, although none of the three is what it seems."""

from fractions import Fraction

import numpy as np

from solvers.jit import Floats

# A value is a multiple of the grain if it is this close to one, relatively: a few roundings, far inside ROUNDING.
_NOISE = 2e-15
# The largest value is at most this many grains. Beyond it, a float's 16 digits cannot tell one ratio from the next.
_MOST = 10**7


def grain_of(values: Floats) -> float:
    """The largest number of which all the values are whole multiples, or 0 if there is none of a useful size."""
    values = values[values > 0]
    if not len(values) or values.min() * _MOST < values.max():
        return 0.0
    least = float(values.min())
    ratios = values / least
    parts, most_parts = 1, int(_MOST / ratios.max())
    while True:
        grains = ratios * parts
        off = np.abs(grains - np.rint(grains)) > grains * _NOISE
        if not off.any():
            return least / parts
        finer = Fraction(grains[off.argmax()]).limit_denominator(max(1, most_parts // parts)).denominator
        if finer == 1:
            return 0.0
        parts *= finer
