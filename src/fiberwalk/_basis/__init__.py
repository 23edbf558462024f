"""Markov and Gröbner bases: the algebra of the paper."""
