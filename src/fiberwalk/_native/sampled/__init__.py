"""Kernels of the engines that sample."""
