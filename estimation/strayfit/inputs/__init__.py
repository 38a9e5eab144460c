"""Files to validated tables. Nothing here knows of models."""
