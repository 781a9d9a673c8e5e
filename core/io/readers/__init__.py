"""One reader for each kind of point cloud input."""
