"""Geometry on arrays: grids, neighbours, connected components, planes and outlines.

`keys` has the one hash table and the one counting sort, `components` the one union-find on
arrays, and `polygons` the one mask polygoniser.
The grids differ only in the keys that they hand to `keys`:

- `cells.group_by_cell`: small groups of nearby points, in cells anchored to the cloud's corner.
- `patches.split`: squares with overlapping margins, as tasks for threads.
- `voxels.voxelise`: the voxels of one patch, each with its 26 neighbours.
- `columns.Columns`: searches in balls and cylinders, several times as fast as scipy's k-d tree.
- `sampling.thin`: a point from each voxel of a whole survey. It is several times as fast as
  `keys.unique_voxels`, which sorts so that its numbering does not depend on the points' order.
"""
