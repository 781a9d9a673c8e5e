"""What a tool tells the runner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import OutputError
from ...io.remote.url import Url, is_url


@dataclass(frozen=True)
class Tool:
    name: str
    revision: int  #: of the method. Blocks that another revision did are done again.
    choices: Any = field(default_factory=dict)  #: JSON: the settings that make it another job
    point_bytes: float = 160  #: a task's peak memory for each point that it loads
    #: Its tasks thin their margins, so may need far less, and check the memory themselves.
    thins: bool = False
    rays: bool = False  #: blocks are loaded with the rays that were fitted for the job
    ground_based: bool = False  #: those rays are of scans from the ground
    colour: bool = False  #: the pieces keep the points' colours
    noise: bool = False  #: the points that are classed as noise are usable
    writes: Sequence[int] = ()  #: the surveys whose points will be written as one cloud
    doing: str = "Comparing"  #: for the log, as in "Comparing 12 blocks"


@dataclass(frozen=True)
class BlockOptions:
    """Where the work is done. Any of these puts a job in blocks, whatever its size."""

    folder: Path | None = None  #: keeps the job's state, so that it can be resumed
    scheduler: str = ""  #: the address of a Dask cluster
    block_metres: float | None = None  #: overrides the size of a block
    #: An output, in whose folder the scratch files go if there is no `folder`. It decides nothing.
    beside: Path | None = field(default=None, compare=False)

    @staticmethod
    def of(folder: Any, scheduler: str = "", beside: Path | None = None) -> BlockOptions:
        """From what an operator gave: a path or nothing, and an address or nothing."""
        if isinstance(folder, Url) or (isinstance(folder, str) and is_url(folder)):
            raise OutputError("The work folder cannot be a web address. Choose a folder on a disk.")
        return BlockOptions(Path(folder) if folder else None, scheduler.strip(), beside=beside)


#: Leaves it to a job's inputs whether it works in blocks.
AUTOMATIC = BlockOptions()


@dataclass(frozen=True)
class Call:
    """What one block's task is given besides the block."""

    arguments: tuple = ()
    #: JSON: whatever in `arguments` is not settled by the tool's choices and the job's measures.
    depends: Any = None
