"""Geometry on arrays: grids, neighbours, connected components, planes and outlines."""
