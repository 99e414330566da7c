"""The making of a workspace."""

import logging
import shutil
import subprocess
from pathlib import Path

from dvc.repo import Repo

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file, write_text
from packwatch.core.version import PACKAGE_FOLDER
from packwatch.workspace.dvc_file import update_dvc_file
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.settings import MARKER_NAME

_TEMPLATE_PATTERNS = (
    MARKER_NAME,
    "pipelines/*.yaml",
    "models/*.yaml",
    "evaluation/*.yaml",
    "data/*.yaml",
)
_IGNORED = (b"/build/", b"/registry/")


def _templates_folder() -> Path:
    """A wheel carries a copy of the repository's own workspace files."""
    packaged = PACKAGE_FOLDER / "workspace" / "templates"
    return packaged if packaged.is_dir() else PACKAGE_FOLDER.parents[1]


def _git_root(folder: Path) -> Path | None:
    """The repository that tracks `folder`. DVC cannot work in a folder that git ignores."""

    def git(*arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(["git", *arguments], cwd=folder, capture_output=True, text=True)

    if not shutil.which("git") or git("check-ignore", "-q", "dvc.yaml").returncode != 1:
        return None
    return Path(git("rev-parse", "--show-toplevel").stdout.strip()).resolve()


def ensure_dvc(root: Path) -> None:
    git_root = _git_root(root)
    if not (root / ".dvc").exists():
        logger = logging.getLogger("dvc")
        level = logger.level
        logger.setLevel(logging.WARNING)
        subdir = git_root not in (None, root)
        repo = Repo.init(str(root), no_scm=git_root is None, subdir=subdir)
        with repo, repo.config.edit() as config:
            config["core"].update(analytics=False, check_update=False)
        logger.setLevel(level)
    elif git_root is None and "no_scm" not in (root / ".dvc" / "config").read_text():
        # A copy of a tracked workspace, such as a source archive.
        local = root / ".dvc" / "config.local"
        if not local.exists():
            write_text(local, "[core]\n    no_scm = true\n")


def _ignore_built_files(gitignore: Path) -> None:
    content = gitignore.read_bytes() if gitignore.exists() else b""
    if missing := [line for line in _IGNORED if line not in content.splitlines()]:
        with atomic_file(gitignore) as scratch:
            scratch.write_bytes(b"\n".join([*content.splitlines(), *missing, b""]))


def create_workspace(root: Path) -> list[Path]:
    """Add whichever templates are missing, and give their paths. No file is overwritten."""
    root = root.resolve()
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"no workspace can be made there ({error.strerror})"
        raise InputError(root, cause, "Name a folder that you can write to") from None
    templates, added = _templates_folder(), []
    for template in sorted(t for pattern in _TEMPLATE_PATTERNS for t in templates.glob(pattern)):
        target = root / template.relative_to(templates)
        if not target.exists():
            with atomic_file(target) as scratch:
                shutil.copyfile(template, scratch)
            added.append(target)
    _ignore_built_files(root / ".gitignore")
    ensure_dvc(root)
    update_dvc_file(Pipeline.open("demo", root))
    return added
