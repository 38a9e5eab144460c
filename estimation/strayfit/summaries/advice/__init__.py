"""The outlook and the harvest advice, as tables and sentences."""
