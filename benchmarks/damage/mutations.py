"""Random damage to bytes, to text and to JSON."""

from __future__ import annotations

import json
import math
import struct
from random import Random
from typing import Any, NamedTuple

_INTEGERS = (0, 1, 2, -1, -2, 255, 2**15, 2**16 - 1, 10**6, 2**31 - 1, 2**31, 2**40, 2**63 - 1)
_DOUBLES = (0.0, -1.0, 1e-300, 1e14, 1e300, math.inf, math.nan)
_TOKENS = (*' \t\n\r,;|"#.-e0\0', "nan", "inf", "1e999", "9" * 400, "x", "ö", "\ufeff", "12:00:61")
_VALUES: tuple[Any, ...] = (
    *_INTEGERS,
    *_DOUBLES,
    10**400,
    None,
    True,
    "",
    "./",
    "X",
    "\0",
    "x" * 300,
)


class Mutation(NamedTuple):
    data: bytes
    #: The bytes of the original that were replaced.
    start: int
    stop: int


def mutate_bytes(data: bytes, at: int, random: Random) -> Mutation:
    """A flipped bit, another byte or number, a run of zeros or noise, bytes lost or added."""
    width, length = random.choice((2, 4, 8)), random.choice((1, 2, 3, 8, 30, 600))
    old = int.from_bytes(data[at : at + width], "little")
    integer = random.choice(
        (random.choice(_INTEGERS), old + random.randint(-3, 3), old * 2, old // 2)
    )
    source = random.randrange(len(data))
    replacements = (
        bytes([data[at] ^ 1 << random.randrange(8)]),
        random.randbytes(1),
        (integer % 256**width).to_bytes(width, "little"),
        struct.pack("<d", random.choice(_DOUBLES)),
        bytes(length),
        random.randbytes(length),
        data[source : source + length],
    )
    if random.random() < 0.85:
        new = random.choice(replacements)[: len(data) - at]
        return _replaced(data, at, at + len(new), new)
    stop, new = random.choice(((len(data), b""), (at + length, b""), (at, replacements[-1])))
    return _replaced(data, at, stop, new)


def mutate_text(data: bytes, at: int, random: Random) -> Mutation:
    """Damage to the bytes, or a word or a mark typed over them."""
    if random.random() < 0.4:
        return mutate_bytes(data, at, random)
    return _replaced(data, at, at + random.choice((0, 1, 1, 4)), random.choice(_TOKENS).encode())


def mutate_json(data: bytes, at: int, random: Random) -> Mutation:
    """Damage to the text, or one value at any depth removed, nested, or replaced by another."""
    if random.random() < 0.3:
        return mutate_text(data, at, random)
    root = [json.loads(data)]
    places, parents = [], [root]
    for parent in parents:
        for key in parent if isinstance(parent, dict) else range(len(parent)):
            places.append((parent, key))
            parents += [parent[key]] if isinstance(parent[key], (dict, list)) else []
    (parent, key), (other, other_key) = random.choice(places), random.choice(places)
    copied = json.loads(json.dumps(other[other_key]))
    parent[key] = random.choice((*random.sample(_VALUES, 3), [], {}, [parent[key]], copied))
    if random.random() < 0.15 and parent is not root:
        del parent[key]
    return Mutation(json.dumps(root[0]).encode(), 0, len(data))


def _replaced(data: bytes, start: int, stop: int, new: bytes) -> Mutation:
    return Mutation(data[:start] + new + data[stop:], start, min(stop, len(data)))
