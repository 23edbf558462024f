"""What is read from each table: the statistics, with their tolerances for ties."""
