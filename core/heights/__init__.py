"""Height differencing of gridded surfaces (Yao's short-term dynamics, section 2)."""
