"""The steps of reading a trajectory: files, columns, clocks, and the check against the points."""
