"""What is reported and stored of each fit."""
