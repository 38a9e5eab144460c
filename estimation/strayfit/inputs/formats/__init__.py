"""Agencies' own formats: RMIS, iSCAM, Stock Synthesis and DFO's files."""
