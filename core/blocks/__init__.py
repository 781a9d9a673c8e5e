"""Working out of core, for any tool on airborne surveys.

Tiles are cut into `pieces` in a `store`. What the whole job shares is measured on a `sampler`'s
points. `workers` then run a task on each block (see `loading`), and `seams` joins their objects.
"""
