"""The engines that sample a fiber: independent draws, and chains."""
