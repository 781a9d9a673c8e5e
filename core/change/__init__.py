"""From evidence to verdicts and changed objects."""
