import subprocess
import sys

CALLER = """
from packwatch.core.jit import compiled
from callee import inner

@compiled
def outer():
    return inner()

print(outer(), len(outer.stats.cache_hits))
"""
CALLEE = "from packwatch.core.jit import compiled\n@compiled\ndef inner():\n    return {}\n"
DOUBLING = """
import sys
import numpy as np
from packwatch.core.jit import compiled

@compiled
def doubled(values):
    return 2 * values

print(doubled(np.ones(3)).sum(), "numba.np.polynomial.polynomial_functions" in sys.modules)
print(doubled(np.ones(3, sys.argv[1])).sum())
"""


def test_the_cache_is_used_until_a_file_beside_the_function_changes(tmp_path):
    def result_and_hits(value):
        (tmp_path / "callee.py").write_text(CALLEE.format(value))
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    (tmp_path / "caller.py").write_text(CALLER)
    assert [result_and_hits(value) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_cached_code_runs_without_the_compiler_and_new_types_still_compile(tmp_path):
    (tmp_path / "doubling.py").write_text(DOUBLING)
    command = [sys.executable, "-B", tmp_path / "doubling.py"]
    first, second = (
        subprocess.run([*command, kind], capture_output=True, text=True, check=True).stdout.split()
        for kind in ("float64", "int64")
    )
    assert first == ["6.0", "True", "6.0"]
    assert second == ["6.0", "False", "6"]
