"""Markov and Gröbner bases: counting their moves, and listing them.

markov.py chooses the theorem that applies to a model, and each theorem has a file. A theorem gives
its basis as `Part`s (moves.py): a count by formula, and a function that lists the moves. So a basis
of 10^20 moves is as quick to make as one of ten. Tests and samplers draw their own moves.

A *line* is a row or a column. Two lines of one class are *equivalent*. A cell is *live* if a move
may change it: it is no structural zero, and no subtable sum fixes it by itself.
"""
