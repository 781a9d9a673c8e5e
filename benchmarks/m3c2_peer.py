"""py4dgeo doing the job of `surfacedistance`: BEFORE AFTER OUTPUT NORMAL_RADIUS RADIUS DEPTH

A normal radius of 0 measures vertically. It imports nothing of ours, so that its time and memory
are the peer's own.
"""

from __future__ import annotations

import logging
import sys
from pathlib import Path

import laspy
import numpy as np
import py4dgeo


def main(before: str, after: str, output: str, *lengths: str) -> None:
    normal, radius, depth = map(float, lengths)
    py4dgeo.set_py4dgeo_logfile(str(Path(output).with_suffix(".log")))
    logging.getLogger("py4dgeo").setLevel(logging.ERROR)
    cloud = laspy.read(before)
    epochs = py4dgeo.Epoch(cloud.xyz), py4dgeo.Epoch(laspy.read(after).xyz)
    up = {"corepoint_normals": np.array([[0.0, 0.0, 1.0]])}
    distance, errors = py4dgeo.M3C2(
        epochs=epochs,
        corepoints=epochs[0].cloud,
        cyl_radius=radius,
        max_distance=depth,
        **({"normal_radii": [normal]} if normal else up),
    ).run()
    del epochs
    columns = {
        "m3c2_distance": distance.astype(np.float32),
        "m3c2_uncertainty": errors["lodetection"].astype(np.float32),
        "m3c2_significant": (np.abs(distance) > errors["lodetection"]).astype(np.uint8),
        **{f"m3c2_std_dev{k}": errors[f"spread{k}"].astype(np.float32) for k in (1, 2)},
        **{f"m3c2_count{k}": errors[f"num_samples{k}"].astype(np.uint16) for k in (1, 2)},
    }
    del distance, errors
    cloud.add_extra_dims([laspy.ExtraBytesParams(k, v.dtype) for k, v in columns.items()])
    for name, values in columns.items():
        cloud[name] = values
    cloud.write(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
