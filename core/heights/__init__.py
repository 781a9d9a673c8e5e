"""Height differencing of gridded surfaces (Yao and others, section 2)."""
