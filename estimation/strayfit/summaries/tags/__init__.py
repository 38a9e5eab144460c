"""Who moves where, beside what the tags show."""
