"""Reading and writing: clouds, coordinate systems, trajectories, references."""
