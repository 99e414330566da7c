"""The real command, run with its virtual environment off the PATH."""

import os
import subprocess
import sysconfig
from pathlib import Path

ANY_VERDICT = "pass or fail"
SCRIPTS = Path(sysconfig.get_path("scripts"))


def _run(program, arguments, cwd, status, env):
    path = os.pathsep.join(p for p in os.get_exec_path() if Path(p) != SCRIPTS)
    result = subprocess.run(
        [SCRIPTS / program, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, "PATH": path, **(env or {})},
        capture_output=True,
        text=True,
    )
    assert result.returncode in ((0, 1) if status == ANY_VERDICT else (status,)), (
        result.stdout + result.stderr
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def packwatch(*arguments, cwd=None, status=0, env=None):
    return _run("packwatch", arguments, cwd, status, env)


def dvc(*arguments, cwd):
    return _run("dvc", arguments, cwd, 0, {"PATH": f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}"})
