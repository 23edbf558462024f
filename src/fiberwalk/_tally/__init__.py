"""Step 5: the statistic of each table, counted against the observed one."""
