"""Numbers such as -9999, which often stand for a missing value in a file that does not say so."""

import numpy as np

from fem_rd.arrays import Floats

_USUAL = (-99, -99.9, -99.99, 999, -999, 999.9, -999.9, 9999, -9999, 9999.9, -9999.9, 99999, -99999, -32768)


def likely_marks(values: Floats) -> list[float]:
    """Up to three such numbers that stand out from the other values."""
    is_mark = np.isin(values, _USUAL) | (abs(values) >= 1e20)
    if not is_mark.any() or not len(rest := values[~is_mark & ~np.isnan(values)]):
        return []
    marks = np.unique(values[is_mark])[:3].tolist()
    return [mark for mark in marks if abs(mark) > 3 * abs(rest).max() or mark < min(3 * rest.min(), 0)]
