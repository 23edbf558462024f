"""`conditional_test`, and its result."""
