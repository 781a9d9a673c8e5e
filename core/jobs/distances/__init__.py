"""`surfacedistance` on files, in memory or in blocks."""
