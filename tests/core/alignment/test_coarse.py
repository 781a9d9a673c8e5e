import numpy as np

from lidarchange.core.alignment.coarse import _relief, correlate


def test_correlation_sums_cover_the_cells_that_both_know():
    random = np.random.default_rng(0)
    inner, outer = (random.normal(size=(1, n, n)).astype(np.float32) for n in (8, 12))
    inner[0, 2, 3] = outer[0, 5, 5] = np.nan

    sums = correlate(inner, outer)[0]

    (ours, known), (theirs, seen) = _relief(inner), _relief(outer)
    for i, j in np.ndindex(5, 5):
        other, both = theirs[:, i : i + 8, j : j + 8], known * seen[:, i : i + 8, j : j + 8]
        plain = [(term * both).sum() for term in (ours * other, ours**2, other**2, 1)]
        assert np.allclose(sums[:, i, j], plain, atol=1e-3)
