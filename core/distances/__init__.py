"""Distances between two surfaces, along their normals: M3C2 (Lague et al. 2013)."""
