"""Step 3: the maximum likelihood fit, worked out on the core."""
