import laspy
import numpy as np
import shapely

from lidarchange.benchmarks.bench_classify import agreement


def test_classes_are_written_and_drawn(run, town, draw, tmp_path):
    done = run("classify", show=True, INPUT=town.before, OUTPUT=tmp_path / "classes.laz")

    given, written = laspy.read(town.before), laspy.read(tmp_path / "classes.laz")
    for name in set(given.point_format.dimension_names) - {"classification"}:
        assert np.array_equal(given[name], written[name])
    assert agreement(np.array(written.classification), town.simulation.before.true_class)[0] > 98
    red = draw([done.layers["OUTPUT"]]).where("#d55e00")
    houses = town.frame.geometry_to_world(shapely.union_all(town.simulation.footprints))
    assert len(red) > 1000 and shapely.contains_xy(houses.buffer(1), *red.T).mean() > 0.85


def test_training_needs_classes(run, refusal, town, tmp_path):
    known, path, output = laspy.read(town.after), tmp_path / "known.laz", tmp_path / "o.laz"
    known.classification[:] = 1
    known.write(path)
    assert "known.laz" in refusal("classify", INPUT=town.before, TRAINING=path, OUTPUT=output)
    assert not output.exists()

    known.classification = town.simulation.after.true_class
    known.write(path)
    run("classify", INPUT=town.before, TRAINING=path, OUTPUT=output)
    classes = np.array(laspy.read(output).classification)
    assert agreement(classes, town.simulation.before.true_class)[0] > 97
