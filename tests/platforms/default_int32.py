"""A pytest plugin that gives core the 32-bit default integer of numpy 1 on Windows.

    scripts/python -m pytest -p lidarchange.tests.platforms.default_int32 tests/core

numpy's default cannot be set, so core's source is rewritten as it is imported. Each call of numpy
and each arithmetic operation goes through a function here, which makes a 64-bit result 32 bits
wide unless an operand or a stated type was 64 bits. Where Windows would then wrap around in
silence, this raises `OverflowError`. Kernels are left alone: numba's integers have 64 bits there.
"""

import ast
import operator
import sys
from collections import Counter
from importlib.machinery import PathFinder, SourceFileLoader

import numpy as np

#: Functions whose results are indices or counts, which have 64 bits on 64-bit Windows too.
INDICES = {
    *("argmax", "argmin", "argpartition", "argsort", "argwhere", "bincount", "count_nonzero"),
    *("digitize", "flatnonzero", "lexsort", "nanargmax", "nanargmin", "ravel_multi_index"),
    *("searchsorted", "int64", "intp", "load", "fromfile", "frombuffer"),
}
#: Functions whose first argument is a shape, which has no say in the result's type.
SHAPED = {"full", "indices"}
#: Functions whose later arguments are indices or counts, which have none either.
COPYING = {"repeat", "tile", "take", "take_along_axis", "roll", "reshape", "broadcast_to", "pad"}
#: Methods that widen small integers to the default one, or that take `int` as a type.
METHODS = {"sum", "cumsum", "prod", "cumprod", "trace", "astype", "view"}
OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.LShift: "lshift",
    ast.Pow: "pow",
    ast.MatMult: "matmul",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.RShift: "rshift",
}
GROWING = {"add", "sub", "mul", "lshift", "pow", "matmul"}
ARRAYS = (np.ndarray, np.generic)
#: How often each (file, line) made a default integer: `--default-integers` lists them.
made = Counter()


def is_wide(value):
    """Whether `value` would bring 64 bits into a result on Windows."""
    if isinstance(value, ARRAYS):
        return value.dtype in (np.int64, np.uint64, np.uint32)
    if isinstance(value, (list, tuple)):
        return any(map(is_wide, value))
    if isinstance(value, (slice, range)):
        return is_wide([value.start, value.stop, value.step])
    if isinstance(value, int):
        return not -(2**31) <= value < 2**31
    if isinstance(value, str):
        return value.endswith(("i8", "int64"))
    return value is np.int64 or (isinstance(value, np.dtype) and value == np.int64)


def narrowed(result, operands):
    if not isinstance(result, ARRAYS) or result.dtype != np.int64 or is_wide(operands):
        return result
    caller = sys._getframe(2)
    made[caller.f_code.co_filename, caller.f_lineno] += 1
    narrow = result.astype(np.int32)
    if not np.array_equal(narrow, result):
        raise OverflowError("this overflows the default integer of numpy 1 on Windows")
    return narrow


def call(function, /, *arguments, **options):
    result = function(*arguments, **options)
    name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    if name in INDICES or (name in METHODS and not isinstance(owner, (*ARRAYS, type(None)))):
        return result
    if isinstance(result, (list, tuple)):  # indices, or arrays that keep their types
        return result
    if any(value is int for value in (*arguments, *options.values())):
        return narrowed(result, ())
    if name in SHAPED:
        arguments = arguments[1:]
    elif name in COPYING:
        arguments = arguments[:1]
    return narrowed(result, (owner, arguments, list(options.values())))


def index(maker, key):
    """`np.r_[key]` and its like."""
    return narrowed(maker[key], key)


def operate(name, left, right):
    result = getattr(operator, name)(left, right)
    if not isinstance(result, ARRAYS) or result.dtype.kind != "i":
        return result
    if name in GROWING and result.dtype == np.int32:
        exact = getattr(operator, name)(np.asarray(left, np.int64), np.asarray(right, np.int64))
        if not np.array_equal(exact, result):
            raise OverflowError("this overflows a 32-bit integer")
    return narrowed(result, (left, right))


def in_numpy(node):
    while isinstance(node, ast.Attribute):
        node = node.value
    return isinstance(node, ast.Name) and node.id == "np"


def through(helper, *arguments, keywords=()):
    function = ast.Attribute(ast.Name("__default_int32__", ast.Load()), helper, ast.Load())
    return ast.Call(function, list(arguments), list(keywords))


class Rewriter(ast.NodeTransformer):
    def visit_FunctionDef(self, node):
        if any(getattr(each, "id", "") in ("kernel", "inlined") for each in node.decorator_list):
            return node
        return self.generic_visit(node)

    def visit_Call(self, node):
        self.generic_visit(node)
        if in_numpy(node.func) or getattr(node.func, "attr", "") in METHODS:
            changed = through("call", node.func, *node.args, keywords=node.keywords)
            return ast.copy_location(changed, node)
        return node

    def visit_Subscript(self, node):
        self.generic_visit(node)
        if in_numpy(node.value) and getattr(node.value, "attr", "") in ("r_", "c_", "mgrid"):
            key = ast.Attribute(ast.Name("np", ast.Load()), "s_", ast.Load())
            changed = through("index", node.value, ast.Subscript(key, node.slice, ast.Load()))
            return ast.copy_location(changed, node)
        return node

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if name := OPERATORS.get(type(node.op)):
            changed = through("operate", ast.Constant(name), node.left, node.right)
            return ast.copy_location(changed, node)
        return node


def execute(source, filename, namespace):
    tree = ast.fix_missing_locations(Rewriter().visit(ast.parse(source)))
    namespace["__default_int32__"] = sys.modules[__name__]
    exec(compile(tree, filename, "exec", dont_inherit=True), namespace)


class Loader(SourceFileLoader):
    def exec_module(self, module):
        execute(self.get_data(self.path), self.path, vars(module))


class Finder(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        spec = name.startswith("lidarchange.core.") and super().find_spec(name, path, target)
        if not spec or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = Loader(name, spec.origin)
        return spec


def pytest_addoption(parser):
    parser.addoption("--default-integers", action="store_true", help="list where they are made")
    sys.meta_path.insert(0, Finder)  # the first hook: conftest.py is not imported yet


def pytest_terminal_summary(terminalreporter, config):
    for file, line in sorted(made) if config.getoption("--default-integers") else ():
        terminalreporter.write_line(f"{file.rpartition('lidarchange/')[2]}:{line}")
