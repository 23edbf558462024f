"""The engines that sum and those that sample, and the planner that chooses among them."""
