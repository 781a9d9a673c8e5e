"""What the points lie on: neighbours, normals, planes, ground, classes."""
