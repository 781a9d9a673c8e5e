"""Jobs too large for memory: surveys are cut into pieces on disk and compared block by block."""
