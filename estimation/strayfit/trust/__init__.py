"""Checks on how far a result can be trusted. Each gives tables, a verdict, and what to try."""

SECTION = "trust"
