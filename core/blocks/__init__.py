"""Working out of core: surveys are cut into pieces on disk and handled block by block."""
