"""The main job in blocks, for folders of tiles and for surveys too large for memory."""
