"""Bringing surveys, and the strips of one survey, into one frame."""
