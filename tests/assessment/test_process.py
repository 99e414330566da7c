import platform
import subprocess
import sys

import pytest


def printed_by(code):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


@pytest.mark.parametrize("module", ["cli.main", "workspace.benchmark.worker"])
def test_nothing_heavy_is_imported_before_the_process_is_set_up(module):
    loaded = printed_by(f"import sys, packwatch.{module}; print(*sys.modules)")
    assert not {"numpy", "pyarrow", "pandas", "pydantic", "numba"} & set(loaded)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heap is tuned")
def test_arrow_shares_the_tuned_heap(monkeypatch):
    monkeypatch.delenv("ARROW_DEFAULT_MEMORY_POOL", raising=False)
    code = (
        "from packwatch.assessment.process import dedicate_process; dedicate_process();"
        "import pyarrow; print(pyarrow.default_memory_pool().backend_name)"
    )
    assert printed_by(code) == ["system"]
