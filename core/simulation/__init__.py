"""Simulated surveys with known answers, for the demo, the tests and the benchmarks."""

from .airborne import simulate
from .result import Epoch, Simulation
from .settings import Flight, SimulationSettings, TownPlan

__all__ = ["Epoch", "Flight", "Simulation", "SimulationSettings", "TownPlan", "simulate"]
