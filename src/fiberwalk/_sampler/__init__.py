"""Step 4: ways to draw or list the tables of a fiber. None knows a statistic by name."""
