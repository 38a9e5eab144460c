"""Capacity, resilience, reference points and the curves."""
