"""Is each survey what it seems? The step that every tool takes between reading and comparing.

`pair.check_pair` decides, from a sample, what holds for a whole survey, and returns a `Correction`
for each. That is applied to any part of the survey. It judges a point by its surroundings alone, so
that a block with a margin gets the answer of the whole.
"""
