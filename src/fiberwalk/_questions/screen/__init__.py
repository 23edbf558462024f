"""`screen`, and its result."""
