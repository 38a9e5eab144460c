"""The other analyses of the five source papers, as tools and as checks on the main result."""
