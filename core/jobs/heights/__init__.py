"""`heightdifference` on files, in memory or in blocks."""
