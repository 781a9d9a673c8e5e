"""The raster tools resume from a WORK_FOLDER."""

import pytest

CASES = [("heightdifference", "OUTPUT_DIFFERENCE"), ("surfacedistance", "OUTPUT_RASTER")]


@pytest.mark.parametrize(("tool", "output"), CASES)
def test_a_second_run_writes_the_same_from_the_kept_blocks(run, town, tmp_path, tool, output):
    work, paths = tmp_path / "new" / "work", (tmp_path / "a.tif", tmp_path / "b.tif")
    times = []
    for path in paths:
        run(tool, BEFORE=town.before, AFTER=town.after, WORK_FOLDER=work, **{output: path})
        blocks = (work / f".lidarchange-{tool}" / "blocks").iterdir()
        times.append({each: each.stat().st_mtime_ns for each in blocks})

    assert times[0] == times[1] != {}
    assert paths[0].read_bytes() == paths[1].read_bytes()
