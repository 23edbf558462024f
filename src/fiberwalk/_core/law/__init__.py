"""One effect: the law of S = sum of score × count, and the inference that follows from it.

Adding the term tilt × score to a model multiplies the chance of each value s by exp(tilt s). So one
law gives the p-value, the estimate and the interval. Here S is always measured from its observed
value, in the units of `scores.py`.

`terms` finds the scores that the user meant. `sources` makes a `Source` of the law, out of
`two_by_two`, `stratum` and `product`. A stratum is summed by `corners`, `network` or `listing`, or
sampled by `chains`. `summed` and `sampled` decide at which `tilts` the law is needed, and
`inference` reads the answer from it.
"""
