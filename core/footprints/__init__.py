"""One survey against a building map (Vosselman, Gorte and Sithole 2004, sections 5 and 6)."""
