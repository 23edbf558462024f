"""The maximum likelihood fit, worked out on the core."""
