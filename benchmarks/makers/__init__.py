"""Makes pairs of surveys with known changes from real overlapping strips.

Rays and surfaces are worked out here without core, so that a case cannot share a fault with the
code that it tests.
"""
