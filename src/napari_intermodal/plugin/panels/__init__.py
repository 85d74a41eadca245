"""The parts that all widgets are made of."""
