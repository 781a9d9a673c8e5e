"""Coordinate systems and units, and the job's local frame."""
