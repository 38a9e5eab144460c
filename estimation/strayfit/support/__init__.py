"""Errors, progress, paths, records and safe writing: what every layer uses."""
