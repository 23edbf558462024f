"""Kernels of the engines that sum."""
