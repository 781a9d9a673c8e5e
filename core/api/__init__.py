"""One function for each tool: see docs/python.md. The arguments that several have in common:

before: the earlier survey: a LAS, LAZ or COPC file, a tile folder, a VPC or an elevation raster
after: the later survey
survey: an airborne survey: a LAS, LAZ or COPC file, a tile folder or a VPC
trajectory: the scanner's path: a file, a folder or a point layer; optional, and may be several
before_trajectory: the earlier scanner's path; optional, and may be several files
after_trajectory: the later scanner's path; optional, and may be several files
align: correct the offset between the surveys before comparing them
stable_area: polygons known not to have moved, in any CRS; the alignment uses only these
extent: compare only here: west, south, east, north, in the surveys' CRS unless one follows
work_folder: keeps the finished blocks; run again with it to resume. A cluster needs one
scheduler: the address of a Dask scheduler on a trusted network, such as tcp://host:8786
roads: a layer of centre lines or road areas, in any CRS
min_area: the smallest area that is kept, in square metres
steepness: lambda, the sharpness of the evidence along a ray, per metre
depth: c, the thickness of a surface
falloff: kappa, the sharpness across a ray, per square metre
threshold: the conflict that a changed point needs
"""

from . import comparisons, surveys, tool

__all__ = ["comparisons", "surveys", "tool"]
