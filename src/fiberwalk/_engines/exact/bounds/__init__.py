"""Proved upper bounds on p-values, for tails that are too far out to sum or to sample cheaply."""

from fiberwalk._engines.exact.bounds.tails import log_effect_bound, log_tail_bound

__all__ = ["log_effect_bound", "log_tail_bound"]
