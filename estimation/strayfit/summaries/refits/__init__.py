"""A saved run beside another, or under other settings or draws."""
