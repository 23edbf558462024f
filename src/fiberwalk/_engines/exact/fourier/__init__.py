"""The law of one sum by Fourier inversion, with a proved error. See docs/internals/fourier.md.

`rows` states the problem, `grid` chooses the angles to visit, `inversion` sums over them, and `law`
turns the result into windows of the law and the mass of a fiber.
"""
