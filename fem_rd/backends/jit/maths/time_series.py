"""The value of a table at a time. It takes numbers only, since the time is the same all along a loop."""

from fem_rd.backends.jit.intrinsics import doubles
from fem_rd.data.time_series import COUNT, IS_STEPPED, TIMES


def interpolated(handle: float, time: float) -> float:
    """As `TimeSeries.at`, by bisection."""
    packed = doubles(int(handle))
    count = int(packed[COUNT])
    before, after = TIMES, TIMES + count
    while after - before > 1:
        middle = (before + after) // 2
        before, after = (middle, after) if packed[middle] <= time else (before, middle)
    value = packed[before + count]
    if packed[IS_STEPPED] == 0 and after < TIMES + count and time > packed[before]:
        value += (time - packed[before]) / (packed[after] - packed[before]) * (packed[after + count] - value)
    return value
