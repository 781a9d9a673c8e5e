"""The tools that prepare, study, simulate or score a survey."""

from typing import Annotated, Literal, Optional

from ..io.source import CloudSource, Source
from ..io.vector import VectorSource
from ..jobs import Products
from .tool import Job, Trajectories, optional_layer, survey_files, tool


@tool("align", "points.copc.laz report.html")
def align(
    job: Job,
    survey: Source,
    target: Source,
    *,
    method: Literal["planes", "yao"] = "planes",
    stable_area: Optional[VectorSource] = None,
) -> Products:
    """Shift and turn a survey so that its ground, roofs and walls meet those of another.

    target: the survey to align to
    method: Yao's published method is for study
    """
    from ..alignment.register import Method
    from ..jobs.align import alignment_figures, run_alignment

    rest = Method[method.upper()], job.paths["points"], job.paths["report"], job.progress
    return alignment_figures(run_alignment(survey, target, *rest, optional_layer(stable_area)))


@tool("calibratestrips", "points.copc.laz report.html")
def calibrate_strips(job: Job, survey: Source, *, trajectory: Trajectories = ()) -> Products:
    """Make a survey's overlapping strips agree. With attitude, find the boresight angles too."""
    from ..jobs.align import calibration_figures, run_calibration

    outputs = job.paths["points"], job.paths["report"]
    found = run_calibration(survey_files(survey, trajectory), *outputs, job.progress)
    return calibration_figures(found)


@tool("classify", "points.copc.laz")
def classify(job: Job, survey: Source, *, training: Optional[Source] = None) -> Products:
    """Classify an airborne survey into ground, vegetation, buildings and noise.

    training: a classified cloud of similar density, with buildings and vegetation
    """
    from ..jobs.classify import run_classification

    run_classification(survey, training, job.paths["points"], job.progress)
    return {}


@tool("recovertrajectory", "trajectory.geojson")
def recover_trajectory(job: Job, survey: Source) -> Products:
    """Work out where the aircraft was, from the points alone."""
    from ..jobs.prepare import run_trajectory_recovery

    return {"trajectory": run_trajectory_recovery(survey, job.progress)}


@tool("buildreference", "reference.lcref")
def build_reference(
    job: Job,
    survey: Source,
    *,
    trajectory: Trajectories = (),
    cell_size: Annotated[Optional[float], 0.1, 1000] = None,
) -> Products:
    """Prepare an earlier survey once, as a reference to compare later ones with.

    cell_size: of the indexes, in metres; it affects speed and size, and no result
    """
    from ..jobs.stream import build

    files = survey_files(survey, trajectory)
    build.build_reference(files, job.paths["reference"], job.progress, cell_size)
    return {}


@tool("movingvehicles", "vehicles.geojson roads.geojson")
def moving_vehicles(
    job: Job,
    survey: Source,
    *,
    trajectory: Trajectories = (),
    roads: Optional[VectorSource] = None,
    vehicle_length: Annotated[float, 3, 7] = 4.4,
    flight_speed: Annotated[Optional[float], 1, 300] = None,
    flight_heading: Annotated[Optional[float], 0, 360] = None,
) -> Products:
    """Find the vehicles in one airborne survey, and tell which were driving and how fast.

    vehicle_length: of an average car, in metres
    flight_speed: in m/s; used only where the points have no usable times
    flight_heading: in degrees from north; goes with the flight speed
    """
    from ..jobs.runner.tool import BlockOptions
    from ..jobs.vehicles import run_vehicle_detection
    from ..vehicles.strips import VehicleSettings

    settings = VehicleSettings(vehicle_length, flight_speed, flight_heading)
    files = survey_files(survey, trajectory)
    options = BlockOptions(beside=job.paths["vehicles"])
    return run_vehicle_detection(files, optional_layer(roads), settings, job.progress, options)


@tool(
    "simulate",
    "before.copc.laz after.copc.laz before_trajectory.geojson after_trajectory.geojson "
    "footprints.geojson roads.geojson changes.geojson",
)
def simulate(
    job: Job,
    *,
    platform: Literal["aircraft", "helicopter", "van"] = "aircraft",
    seed: Annotated[int, 0, 2**31 - 1] = 1,
    size: Annotated[float, 48, 3000] = 150,
    changed: Annotated[float, 0, 100] = 15,
    season: Literal["leaf", "bare-leaf", "leaf-bare", "bare"] = "leaf",
    driving: Annotated[int, 0, 10_000] = 0,
    density: Annotated[Optional[float], 0.1, 500] = None,
    height: Annotated[Optional[float], 60, 6000] = None,
    speed: Annotated[Optional[float], 1, 300] = None,
    boresight: Annotated[Optional[float], -2, 2] = None,
    drift: Annotated[Optional[float], 0, 20] = None,
    classified: bool = False,
) -> Products:
    """Build a town, change it, and scan it before and after, with the right answers.

    platform: what carries the scanner
    seed: another number gives another town
    size: the side of the town, in metres
    changed: the per cent of houses, trees and parked cars that change
    season: whether the trees are in leaf, before and after
    driving: the driving vehicles in each strip
    density: in pulses per square metre
    height: of the flight, in metres
    speed: of the flight, in m/s
    boresight: the later survey's error in roll, in degrees
    drift: of the later survey's positions, in metres
    classified: give the points their true classes
    """
    from ..jobs.simulate import Scenario, run_simulation

    flight = {"density": density, "height": height, "speed": speed}
    flight.update(boresight=boresight, drift=drift)
    scenario = Scenario(platform, seed, size, changed, season, driving, classified, flight)
    return run_simulation(scenario, [job.paths["before"], job.paths["after"]], job.progress)


@tool("assess", "report.html")
def assess(
    job: Job,
    result: Source,
    *,
    second: Optional[Source] = None,
    truth_attribute: str = "truth",
    truth_polygons: Optional[VectorSource] = None,
    skip_ground: bool = False,
    margin: Annotated[float, 0, 100] = 0,
) -> Products:
    """Score a comparison's points against what really changed.

    result: a point cloud with a change attribute
    second: the other survey's result, to score both together
    truth_attribute: 0 is unchanged, 1 changed and 2 not scored
    truth_polygons: polygons around the real changes, used instead of the attribute
    skip_ground: leave the ground inside the polygons unscored
    margin: the metres on either side of a polygon's edge that are not scored
    """
    from ..jobs.assess import TruthSource
    from ..jobs.assess_report import run_assessment

    results = [CloudSource.of(each) for each in (result, second) if each is not None]
    truth = TruthSource(truth_attribute, optional_layer(truth_polygons), margin, skip_ground)
    return run_assessment(results, truth, job.paths["report"], job.progress)
