"""A pytest plugin for a system that has no QGIS: it leaves out the tests that start one."""


def pytest_collection_modifyitems(config, items):
    in_qgis = [item for item in items if "project" in getattr(item, "fixturenames", ())]
    config.hook.pytest_deselected(items=in_qgis)
    items[:] = [item for item in items if item not in in_qgis]
