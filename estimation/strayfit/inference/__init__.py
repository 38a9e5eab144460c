"""Sampling, diagnostics and comparison of hypotheses."""
