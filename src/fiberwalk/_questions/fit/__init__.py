"""`fit`, and its result."""
