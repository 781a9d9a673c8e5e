import numpy as np
from scipy.spatial import cKDTree

from lidarchange.core.spatial.keys import cell_keys
from lidarchange.core.streaming.buffer import Buffer


def test_a_buffer_reaches_between_one_and_two_margins_and_lists_its_cells():
    random, margin = np.random.default_rng(0), 3.0
    centres, probes = (random.uniform(-60, 60, (n, 3)).astype(np.float32) for n in (20, 20_000))
    buffer = Buffer(centres, margin)
    inside = buffer.contains(probes)
    distance = cKDTree(centres[:, :2]).query(probes[:, :2], p=np.inf)[0]

    assert inside[distance < margin].all() and not inside[distance > 2 * margin].any()
    assert set(cell_keys(probes[inside], 10).tolist()) <= set(buffer.cells(10))
