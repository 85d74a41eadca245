"""Generated sample data with known answers."""
