"""The corner recursion, which weighs the cores of the paper's models without listing them.

`steps` has the formula for one step, and `recursion` takes the steps in turn. `graph` uses that to
draw cores, and `sums` to find the law of a larger model's sums. `law` has the engines for one
effect of these models. For diagonal blocks it uses `rooks`, with the polynomials of `series`.
"""
