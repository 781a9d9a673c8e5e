"""The main job on folders of tiles."""

from __future__ import annotations

from typing import Any

from ..core.change.settings import Settings
from .shared import Algorithm, Group, Run, blocks, comparison, destinations, parameters, tr


class DetectTiles(Algorithm):
    ID = "detecttiles"
    TITLE = tr("Detect changes in tiles")
    GROUP = Group.COMPARE
    TAGS = tr("change detection, tiles, folder, vpc, virtual point cloud, large, cluster, dask")
    HELP = tr(
        """Compares two airborne surveys of any size that come as folders of tiles or as virtual
        point clouds. The tiles' names and grids need not match.

        The answer is that of "Detect changes between airborne surveys": one layer of changed
        objects, with no seams, and one report. The output folder gets every tile with its
        verdicts, and before.vpc and after.vpc, which QGIS 3.32 and later open as layers.

        If the job is stopped, run it again with the same output folder and it goes on from where
        it was. When some tiles are replaced, only they and their neighbours are done again. A
        damaged tile is reported and left out.

        While it runs, the output folder needs about 70 bytes of free space for each point."""
    )

    def define(self) -> list[Any]:
        tip = tr("A folder of LAS, LAZ or COPC tiles, or a virtual point cloud or its layer.")
        results = tr("Gets the tiles with their verdicts, and what is needed to resume the job.")
        return [
            parameters.tiles("BEFORE_FOLDER", tr("Tiles of the earlier survey"), tip),
            parameters.tiles("AFTER_FOLDER", tr("Tiles of the later survey"), tip),
            *comparison.trajectories(),
            parameters.align(),
            parameters.stable_area(),
            parameters.extent(),
            comparison.least_area(),
            blocks.scheduler(),
            destinations.folder("OUTPUT_FOLDER", tr("Result tiles"), results),
            *comparison.summary_outputs(),
            comparison.coverage_output(),
        ]

    def work(self, run: Run) -> dict[str, int]:
        from ..core.jobs.inputs import SurveyFiles
        from ..core.jobs.tiles.job import TileOutputs, run_tiles

        before, after = (
            SurveyFiles(run.cloud(f"{epoch}_FOLDER"), run.trajectory(f"{epoch}_TRAJECTORY"))
            for epoch in ("BEFORE", "AFTER")
        )
        outputs = TileOutputs(run.path("OUTPUT_FOLDER"), run.path("OUTPUT_REPORT"))
        settings = Settings(align=run.flag("ALIGN"), stable_area=comparison.stable_area(run))
        scheduler = run.text("SCHEDULER")
        outcome = run_tiles(before, after, outputs, settings, run.progress, scheduler=scheduler)
        return comparison.write_objects(run, outcome)
