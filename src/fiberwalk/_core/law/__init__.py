"""The law of one sum, S = Σ score × count, and the inference that follows from it.

Adding the term γ × score to a model multiplies the chance of each value s by exp(γ s). That is an
exponential tilt of the law, and γ is called the tilt. So one law gives the p-value, the estimate
and the interval. S is always measured from its observed value, in the units of `scores`.

A large law is found in windows. A window holds the values that are likely under one tilt, with a
proved bound on the mass that it leaves out. Its depth is minus the log of that share of the mass.

`sums` states S for the engines, which answer with one of the `plans`. `tilted` fits the model under
a tilt, `tilts` chooses tilts from such fits, and `inference` reads the answer from the law.
"""
