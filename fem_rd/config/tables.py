"""Entries that name a table: parameters, boundary values, starts, places and probes."""

from sympy import Expr

from fem_rd.config.entries import Entry
from fem_rd.config.setting import Setting
from fem_rd.scenario import Probe


def read_table_values(name: str, entry: Entry, key: tuple[str, ...], setting: Setting) -> Expr:
    """What an entry such as {table: weather.csv, time: date, column: temp} stands for."""
    raise NotImplementedError


def is_table_of_sites(entry: Entry) -> bool:
    return entry.is_text


def read_sites(entry: Entry, key: tuple[str, ...], setting: Setting) -> tuple[Probe, ...]:
    raise NotImplementedError
