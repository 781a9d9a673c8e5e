"""Makes a pair of surveys with known changes from real overlapping strips."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from .ageing import Ageing
from .plant import plant
from .rework import rework
from .strips import EPOCHS, read_strips, select_strips

PLANTED = {"house": 4, "storey": 6, "tree": 4, "shed": 6, "car": 7, "crate": 6}
EDITED = {"demolished": 3, "wing": 3, "lowered": 3, "felled": 8, "dug": 3}
RECIPES = {
    "plant": ("put new things in the way of the pulses", PLANTED),
    "rework": ("take away real buildings, trees and ground", EDITED),
    "age": ("rework, and make the earlier survey sparse, noisy and leaf-off", EDITED),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__)
    recipes = parser.add_subparsers(dest="recipe", required=True)
    for name, (purpose, counts) in RECIPES.items():
        recipe = recipes.add_parser(name, help=purpose, description=purpose)
        recipe.add_argument("folder", type=Path, help="where to write the case")
        recipe.add_argument("files", type=Path, nargs="+", help="classified, with times, in metres")
        for epoch in EPOCHS:
            recipe.add_argument(f"--{epoch}", type=int, nargs="+", required=True, metavar="STRIP")
        recipe.add_argument("--epsg", type=int, required=True, help="the files' CRS")
        recipe.add_argument("--seed", type=int, default=1)
        for thing, count in counts.items():
            recipe.add_argument(f"--{thing}", type=int, default=count, help=f"at most ({count})")
    aged = recipes.choices["age"]
    aged.add_argument("--density", type=float, default=Ageing.density, help="pulses/m² left")
    aged.add_argument("--bare", type=float, default=Ageing.bare, help="share of leaves that go")
    aged.add_argument("--growth", type=float, default=Ageing.growth, help="share of tree height")
    return parser


def main(arguments: Sequence[str]) -> None:
    parser = _parser()
    args = parser.parse_args(arguments)
    wanted = {thing: getattr(args, thing) for thing in RECIPES[args.recipe][1]}
    if any((args.folder / f"{epoch}.laz").exists() for epoch in EPOCHS):
        parser.error(f"{args.folder} already holds surveys. Name another folder.")
    try:
        strips = read_strips(args.files, args.epsg)
        clouds = [select_strips(strips, getattr(args, epoch)) for epoch in EPOCHS]
        if args.recipe == "plant":
            made = plant(clouds, wanted, args.seed, args.folder)
        else:
            ageing = Ageing(args.density, args.bare, args.growth) if args.recipe == "age" else None
            made = rework(clouds, wanted, args.seed, args.folder, ageing)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(f"{args.folder}: {made} of {sum(wanted.values())} changes found room.")


if __name__ == "__main__":
    main(sys.argv[1:])
