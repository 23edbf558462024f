"""Every cost figure, and every budget that is set against them.

A cost is rough nanoseconds of one core, by formula. The clock is never read, so that a seed gives
the same result on a busy machine as on a quiet one. A wrong figure can make a call slower, or
change which method "auto" takes, but cannot make a p-value wrong.
"""
