"""A point cloud layer's filter, in QGIS's expression language, applied to records."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..las.layout import Layout

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    |"(?P<quoted>[^"]+)"|(?P<word>[^\W\d]\w*)|(?P<sign><=|>=|<>|!=|[-+*/%^=<>(),]))\s*""",
    re.VERBOSE,
)
#: Python's spelling of what QGIS spells otherwise. Python's parser then supplies the precedence.
_SPELLINGS = {"=": "==", "<>": "!=", "^": "**", "true": "1", "false": "0"}
_KEYWORDS = ("and", "or", "not", "in")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.fmod,
    ast.Pow: np.power,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


class PointFilter:
    """An expression that has been tried on the cloud's attributes, or refused."""

    def __init__(self, text: str, layout: Layout, name: str) -> None:
        self._layout = layout
        self._names: list[str] = []
        try:
            self._tree = ast.parse(self._translated(text), mode="eval").body
            self.matches(np.zeros(0, layout.dtype))
        except (SyntaxError, ValueError, KeyError, RecursionError, MemoryError) as error:
            cause = error.args[0] if isinstance(error, ValueError) else "its form is not supported"
            raise InputError(
                f"The filter of {name} ({text}) cannot be applied: {cause}. Remove the filter, "
                "or save the filtered points as a new cloud."
            ) from error

    def matches(self, records: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._value(self._tree, records) != 0, len(records))

    def _translated(self, text: str) -> str:
        words, at = [], 0
        while at < len(text):
            token = _TOKEN.match(text, at)
            if token is None:
                raise ValueError(f"'{text[at:]}' is not understood")
            at, plain = token.end(), token[0].strip().lower()
            if token["number"]:
                words.append(repr(min(float(plain), 1e308)))
            elif token["sign"] or plain in _KEYWORDS or plain in _SPELLINGS:
                words.append(_SPELLINGS.get(plain, plain))
            else:
                words.append(f"a{len(self._names)}")
                self._names.append(token["quoted"] or token["word"])
        return " ".join(words)

    def _value(self, node: ast.expr, records: Array) -> Any:
        def of(child: ast.expr) -> Any:
            return np.asarray(self._value(child, records), np.float64)

        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Name):
            name = self._names[int(node.id[1:])]
            values = self._layout.attribute(records, name)
            if values is None or values.ndim > 1:
                raise ValueError(f"the cloud has no attribute {name}")
            return values
        if isinstance(node, ast.BoolOp):
            return reduce(_OPERATORS[type(node.op)], map(of, node.values))
        if isinstance(node, ast.UnaryOp):
            return _OPERATORS[type(node.op)](of(node.operand))
        if isinstance(node, ast.BinOp):
            return _OPERATORS[type(node.op)](of(node.left), of(node.right))
        if not isinstance(node, ast.Compare) or len(node.ops) > 1:
            raise KeyError(type(node))
        left, operator, right = of(node.left), node.ops[0], node.comparators[0]
        if not isinstance(operator, (ast.In, ast.NotIn)):
            return _OPERATORS[type(operator)](left, of(right))
        members = right.elts if isinstance(right, ast.Tuple) else [right]
        found = reduce(np.logical_or, (left == of(member) for member in members), np.False_)
        return found ^ isinstance(operator, ast.NotIn)
