"""The `lidarchange` command. Its subcommands are read from the API's signatures and docstrings."""

from __future__ import annotations

import argparse
import inspect
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any, Literal, Optional, get_args, get_origin

from .. import __version__
from . import api
from .api.tool import TOOLS, Bounds, Tool, Trajectories, options
from .errors import Cancelled, LidarChangeError
from .io.remote.url import is_url
from .progress import Event

OUTPUTS = tuple(TOOLS["detectchanges"].files)
#: What `lidarchange BEFORE AFTER FOLDER` takes. More could make a released abbreviation ambiguous.
_PLAIN = ("before", "after", "before_trajectory", "after_trajectory", "align", "method")
_TYPES: dict[Any, type] = {int: int, float: float, Optional[float]: float, str: str}
_BAR_WIDTH = 30


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, or 1 after an error message, or 130 after Ctrl+C."""
    terminal = _Terminal()
    tool, given = _parse(list(sys.argv[1:] if arguments is None else arguments), terminal)
    own = {name: value for name, value in given.items() if name in tool.signature.parameters}
    if own.get("extent"):
        own["extent"].append(given["extent_crs"])
    try:
        with ExitStack() as stack:
            stack.enter_context(options(threads=given["threads"], progress=terminal))
            if own.get("follow"):  # Ctrl+C ends the stream, and what was decided is written
                previous = signal.signal(signal.SIGINT, terminal.stop)
                stack.callback(signal.signal, signal.SIGINT, previous)
            result = tool.run(own, given["folder"])
    except (KeyboardInterrupt, Cancelled):
        kept = "Run it again to resume." if "folder" in own else "Nothing was written."
        terminal.say(f"lidarchange: cancelled. {kept}")
        return 130
    except (LidarChangeError, OSError, MemoryError) as error:
        terminal.say(f"lidarchange: {str(error) or 'out of memory. Work on smaller tiles.'}")
        return 1
    terminal.draw("")
    for name, value in result.figures.items() if given["figures"] else ():
        print(f"{name}: {value}")
    print(f"The results are in {given['folder']}")
    return 0


def _parse(words: list[str], terminal: _Terminal) -> tuple[Tool, dict[str, Any]]:
    named = {**{t.work.__name__.replace("_", "-"): t for t in TOOLS.values()}, **TOOLS}
    paths = list(takewhile(lambda word: not word.startswith("-"), words))
    if paths and paths[0] in named:
        tool, namesake = named[paths[0]], Path(paths[0])
        is_results = any((namesake / file).exists() for file in tool.files)
        if len(paths) != 3 or paths[0] == paths[2] or is_results or not namesake.exists():
            parser = _parser(f"lidarchange {words[0]}", tool)
            return tool, {**vars(parser.parse_args(words[1:])), "figures": True}
        terminal.say(
            f'Warning: "{paths[0]}" exists here, so it is taken as the earlier survey. '
            f'For the tool of that name, write "lidarchange {paths[0]} -- ...".'
        )
    tool = TOOLS["detectchanges"]
    parser = _parser("lidarchange", tool, _PLAIN)
    parser.add_argument("--version", action="version", version=f"lidarchange {__version__}")
    listed = (f"  {name:18} {_summary(each)}" for name, each in sorted(TOOLS.items()))
    parser.epilog = "\n".join([f"{parser.epilog}\n\ntools (lidarchange TOOL --help):", *listed])
    return tool, {**vars(parser.parse_args(words)), "figures": False}


def _summary(tool: Tool) -> str:
    return (tool.work.__doc__ or "").partition("\n")[0]


def _parser(command: str, tool: Tool, only: Sequence[str] = ()) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=command,
        description=_summary(tool),
        epilog=f"Writes {', '.join(tool.files)}.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    helps = dict(re.findall(r"^ *(\w+): (.+)", f"{api.__doc__}\n{tool.work.__doc__}", re.M))
    for name, parameter in tool.signature.parameters.items():
        if name in only or not only:
            _add(parser, parameter, helps.get(name, "").replace("%", "%%"))
    if "folder" not in tool.signature.parameters:
        parser.add_argument("folder", type=Path, help="where the results go")
    text = "default: one for each core"
    parser.add_argument("--threads", type=int, default=0, metavar="N", help=text)
    return parser


def _path_or_address(text: str) -> Path | str:
    return text if is_url(text) else Path(text)


def _add(parser: argparse.ArgumentParser, parameter: inspect.Parameter, text: str) -> None:
    name, kind, default = parameter.name, parameter.annotation, parameter.default
    flag = name.replace("_", "-")
    how: dict[str, Any] = {"type": _TYPES.get(kind, _path_or_address)}
    if default is parameter.empty:
        parser.add_argument(name, help=text, **how)
        return
    if kind is bool:
        flag, text = (f"no-{flag}", f"do not {text}") if default else (flag, text)
        how = {"action": "store_false" if default else "store_true"}
    elif kind == Bounds:
        how = {"type": float, "nargs": 4, "metavar": ("WEST", "SOUTH", "EAST", "NORTH")}
        text = "compare only this rectangle"
        parser.add_argument("--extent-crs", metavar="CRS", help="default: that of the surveys")
    elif kind == Trajectories:
        how, default = {"action": "append", "metavar": "FILE"}, []
    elif get_origin(kind) is Literal:
        how = {"type": type(default), "choices": get_args(kind)}
    elif get_origin(kind) is Annotated:
        how = {"type": int if get_args(kind)[0] is int else float, "metavar": "N"}
    if "type" in how and default not in (None, ""):
        text += " (default: %(default)s)"
    parser.add_argument(f"--{flag}", dest=name, default=default, help=text, **how)


class _Terminal:
    """Prints a job's messages to standard error, above a progress bar if that is a terminal."""

    def __init__(self) -> None:
        self._bar, self._is_stopped = "", False

    def __call__(self, event: Event) -> bool:
        if event.text:
            bar = self._bar
            self.say(f"Warning: {event.text}" if event.kind == "warning" else event.text)
            self.draw(bar)
        elif event.kind == "progress":
            done = "#" * int(event.fraction * _BAR_WIDTH)
            self.draw(f"[{done:{_BAR_WIDTH}}] {event.fraction:4.0%}")
        return self._is_stopped

    def say(self, text: str) -> None:
        self.draw("")
        if sys.stderr:
            print(text, file=sys.stderr)

    def draw(self, bar: str) -> None:
        if bar != self._bar and sys.stderr and sys.stderr.isatty():
            print(f"\r{bar.ljust(len(self._bar))}\r", end="", file=sys.stderr, flush=True)
        self._bar = bar

    def stop(self, *_: Any) -> None:
        """Ask the job to stop. A second Ctrl+C interrupts it."""
        self._is_stopped = True
        signal.signal(signal.SIGINT, signal.default_int_handler)


if __name__ == "__main__":
    sys.exit(main())
