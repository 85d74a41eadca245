"""How well a result fits, and whether to trust it."""
