"""Simulate and refit: synthetic data, calibration, and the design of tagging programmes."""
