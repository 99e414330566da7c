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


def test_the_cache_is_used_until_a_file_beside_the_function_changes(tmp_path):
    def result_and_hits(value):
        (tmp_path / "callee.py").write_text(CALLEE.format(value))
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    (tmp_path / "caller.py").write_text(CALLER)
    assert [result_and_hits(value) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
