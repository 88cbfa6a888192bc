"""Dates as people write them."""

from datetime import datetime


def parse_date(text: str) -> datetime | None:
    """One date of a scenario. None if the text does not look like a date, and so may be a formula."""
    try:
        return datetime.fromisoformat(text) if text.count("-") >= 2 else None
    except ValueError:
        return None
