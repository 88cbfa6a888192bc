"""Measurements: tables, dates, and values that are known at some times."""
