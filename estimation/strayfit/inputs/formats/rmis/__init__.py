"""The Pacific Salmon Commission's exchange files (RMIS), formats 4.1 to 5.0.

docs/rmis.md says what is made of each field.
"""

from strayfit.inputs.formats.rmis.conversion import convert, is_rmis

__all__ = ["convert", "is_rmis"]
