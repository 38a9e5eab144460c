"""The papers' printed figures, recomputed."""
