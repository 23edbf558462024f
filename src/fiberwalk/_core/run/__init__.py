"""How a call runs: its options, threads, stop flag, progress bar and random streams."""
