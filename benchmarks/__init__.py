"""Every accuracy, speed and memory figure in the docs. Run with `make benchmark`."""
