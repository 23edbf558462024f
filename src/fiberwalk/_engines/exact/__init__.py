"""The engines that sum over a fiber, with no sampling."""
