"""The street job on files: in memory, or along a long route in blocks."""
