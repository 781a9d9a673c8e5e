"""What every algorithm is built from: the base class, its parameters and its run."""

from . import destinations, parameters
from .algorithm import Algorithm, Group
from .compat import on_main_thread, tr
from .run import Run

__all__ = ["Algorithm", "Group", "Run", "destinations", "on_main_thread", "parameters", "tr"]
