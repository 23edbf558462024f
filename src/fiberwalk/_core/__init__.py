"""What every engine shares: jobs, statistics, tallies, laws, budgets, threads and seeds."""
