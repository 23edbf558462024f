"""Kernels that every engine shares: statistics, refits, tallies and laws."""
