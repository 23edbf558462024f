"""`effect_test` and `trend_test`, and their result."""
