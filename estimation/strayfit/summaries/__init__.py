"""Posterior draws to the tables and sentences of the main result."""
