"""Models, and the structure that they give to a table of a given shape."""
