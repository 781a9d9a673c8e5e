"""Vehicles in one pass of an airborne scanner, and their motion (Yao et al., section 3)."""
