"""Prepare a reference once, then compare new measurements with it as they arrive."""
