"""The review panel: one finding at a time, with its evidence, and one key for its verdict."""
