"""`cell_tests`, and its result."""
