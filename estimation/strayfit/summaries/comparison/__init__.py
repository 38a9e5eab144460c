"""Hypotheses side by side, and the answer to each question."""
