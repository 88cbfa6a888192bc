"""Colour scales, with the floor that keeps rounding error from being drawn as a pattern."""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from fem_rd.arrays import Floats

COLOUR_MAP: Final = "viridis"
ROUNDING = 1e-11  # of a field's size: what rounding can pile up over a long run
_NEARLY_UNIFORM = 1e-3
_LARGEST = 1e300  # so that the width of a scale is a finite number


@dataclass(frozen=True)
class Scale:
    """The range of a colour scale or an axis. `note` says that the values are flat or nearly so, and must be shown."""

    low: float
    high: float
    note: str = ""
    level: float | None = None  # the value to draw everywhere, if the field is flat

    @property
    def padded(self) -> tuple[float, float]:
        """The ends of an axis with this range."""
        margin = 0.05 * (self.high - self.low)
        return self.low - margin, self.high + margin

    def fractions(self, values: Floats) -> Floats:
        """Where each value lies on the scale, from 0 at `low` to 1 at `high`."""
        return (self.shown(values) - self.low) / (self.high - self.low)

    def shown(self, values: Floats) -> Floats:
        """The values to draw: `level` if the field is flat, and otherwise its own, limited to ±1e300."""
        if self.level is None:
            return np.clip(values, -_LARGEST, _LARGEST)
        return np.where(np.isnan(values), np.nan, self.level)


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the greatest finite value, or zeros if there is none."""
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    if not (np.isfinite(low) and np.isfinite(high)):
        finite = values[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    return float(np.clip(low, -_LARGEST, _LARGEST)), float(np.clip(high, -_LARGEST, _LARGEST))


def scale_between(low: float, high: float, past_size: float = 0.0) -> Scale:
    """The scale for values from `low` to `high`. It is flat if they differ by no more than rounding.

    `past_size` is the magnitude that the field once had: what it leaves on both sides of 0 is rounding too.
    """
    size, spread = max(abs(low), abs(high)), high - low
    if size < 1e-280 or (low < 0 < high and size <= 1e-3 * ROUNDING * past_size):
        return _flat_scale(0.0, 2.0, "uniform to rounding: 0" if size else "uniform: 0")
    if spread <= ROUNDING * size:
        level = (low + high) / 2
        note = f"uniform{' to rounding' if spread else ''}: {level:.6g}"
        return _flat_scale(level, size / 5, note)
    return Scale(low, high, f"nearly uniform: varies by {spread:.2g}" if spread < _NEARLY_UNIFORM * size else "")


def scale_of(values: Floats, limits: tuple[float, float] | None = None, past_size: float = 0.0) -> Scale:
    """The scale for some values: their own range, or `limits`. A field that is flat is labelled so on either."""
    own = scale_between(*extremes(values), past_size)
    if limits is None:
        return own
    shared = scale_between(*limits)
    return Scale(shared.low, shared.high, own.note, own.level)


def round_step(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is at least this."""
    power = math.floor(math.log10(least))
    return next(step for factor in (1, 2, 5, 10) if (step := float(f"{factor}e{power}")) >= least * (1 - 1e-9))


def round_values(low: float, high: float, step: float) -> list[float]:
    """The multiples of `step` from `low` to `high`."""
    return [count * step for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def _flat_scale(level: float, width: float, note: str) -> Scale:
    """A scale with `level` a little off centre: the centre lies between two colours, and rounding would choose."""
    return Scale(level - 0.501 * width, level + 0.499 * width, note, level)
