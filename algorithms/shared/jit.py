"""Whether this system lets QGIS run code that it has compiled itself (just in time, JIT).

macOS kills a notarised program that tries without the entitlement, and no exception comes first.
So a child process tries. SELinux and Windows's exploit protection refuse the memory instead.
"""

from __future__ import annotations

from functools import cache

from qgis.PyQt.QtCore import QProcess

from .compat import tr
from .interpreter import start_python

#: Any other failure comes before "trying", and is for the check of the libraries to name.
_TRIAL = """
import ctypes
import llvmlite.binding as llvm
if llvm.llvm_version_info < (20,):
    llvm.initialize()
llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
module = llvm.parse_assembly("define i32 @answer() { ret i32 42 }")
print("trying", flush=True)
llvm.check_jit_execution()
engine = llvm.create_mcjit_compiler(module, machine)
engine.finalize_object()
answer = ctypes.CFUNCTYPE(ctypes.c_int32)(engine.get_function_address("answer"))
print("answer", answer(), flush=True)
"""
#: A virus scanner can hold up the first start for this long.
_PATIENCE_MS = 60_000


class _Inconclusive(Exception):
    """The trial could not be made, as before llvmlite is installed."""


def is_forbidden() -> bool:
    """True only if the trial was refused or killed; a trial that cannot be made forbids nothing."""
    try:
        return _is_refused()
    except _Inconclusive:
        return False


@cache  # which keeps no exception, so an inconclusive trial is made again
def _is_refused() -> bool:
    trial = QProcess()
    start_python(trial, "-S", "-c", _TRIAL)
    if not trial.waitForFinished(_PATIENCE_MS):
        trial.kill()
        trial.waitForFinished()
        return False  # and no later run waits as long again
    said = bytes(trial.readAllStandardOutput())
    if b"trying" not in said:
        raise _Inconclusive
    return b"answer 42" not in said


def refusal() -> str:
    return tr(
        "This system forbids QGIS to compile code as it runs, which Lidar Change must do. On "
        "macOS, use a QGIS that is not notarised, such as conda-forge's; elsewhere, ask your "
        "administrator to allow it. The lidarchange command does the same work outside QGIS."
    )
