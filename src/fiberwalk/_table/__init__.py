"""Step 1: what users hand in, checked once and turned into a `Table`."""
