import subprocess
import sys

SCRIPT = """
import sys
import numba
import lidarchange
from lidarchange.core.precompile import precompile

def compiled():
    modules = [each for name, each in sys.modules.items() if name.startswith("lidarchange.core.")]
    values = [value for module in modules for value in vars(module).values()]
    kernels = [value for value in values if isinstance(value, numba.core.dispatcher.Dispatcher)]
    return {(each.__name__, str(types)) for each in kernels for types in each.signatures}

precompile()
ready = compiled()
lidarchange.compare(*sys.argv[1:3]).write(sys.argv[3])
assert len(ready) > 50 and "_split" in dict(ready)  # which only a large COPC file needs
print(sorted(compiled() - ready))
"""


def test_the_main_job_has_nothing_left_to_compile(town, tmp_path):
    command = [sys.executable, "-c", SCRIPT, town.before, town.after, tmp_path]

    done = subprocess.run(command, capture_output=True, text=True)

    assert done.stdout.strip() == "[]", done.stderr
