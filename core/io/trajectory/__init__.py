"""Trajectory files: their columns and clocks, and the check against the points."""

from ...aliases import forwarder

__getattr__ = forwarder(__name__)
