"""An install is killed before each of its operations on the disk, one after another."""

import subprocess
import sys

from packwatch.edge.updates.shelf import Shelf
from support.signed_releases import export, put_in_slot, small_bundle

# One process forks the victims, to import only once. The self-test writes nothing and takes
# seconds, so it is left out here: test_service.py kills a gateway within it.
KILLER = """
import itertools, os, shutil, signal, sys
from pathlib import Path
from packwatch.edge.site import Gateway
from packwatch.edge.updates.from_folder import install_from_folder
from packwatch.edge.updates.installer import Installer

Installer._self_tested = lambda self, bundle: None
site, stick, out = map(Path, sys.argv[1:])
gateway = Gateway.load(site)
shutil.move(gateway.updates_folder, out / "before")

def install_killed_at(step):
    operations = itertools.count()

    def hook(event, arguments):
        if event in ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir"):
            if next(operations) == step:
                os.kill(os.getpid(), signal.SIGKILL)

    if (pid := os.fork()) == 0:
        sys.addaudithook(hook)
        install_from_folder(gateway, stick, lambda text: None)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status

for step in itertools.count():
    shutil.copytree(out / "before", gateway.updates_folder)
    if not install_killed_at(step):
        break
    shutil.copytree(gateway.updates_folder, out / f"killed {step}")
    install_from_folder(gateway, stick, lambda text: None)
    shutil.move(gateway.updates_folder, out / f"resumed {step}")
"""


def test_a_kill_at_any_step_leaves_whole_models_and_the_update_resumes(
    site, shelf, tmp_path, old, new
):
    oldest = small_bundle(tmp_path / "oldest", 1)
    put_in_slot(shelf, oldest)
    put_in_slot(shelf, old)
    site()
    (out := tmp_path / "out").mkdir()
    arguments = [tmp_path / "site.yaml", export(tmp_path / "stick", 1, new), out]
    subprocess.run([sys.executable, "-c", KILLER, *arguments], check=True)

    def found(pattern):
        for left in map(Shelf, out.glob(pattern)):
            slots = left.read()
            for bundle in (slots.active, slots.previous):
                bundle.verify(left.ref(bundle).folder)
            yield slots.sha256("active"), slots.sha256("previous"), slots.trial is not None

    before, after = (old.sha256, oldest.sha256, False), (new.sha256, old.sha256, True)
    assert set(found("killed *")) == {before, after}
    assert set(found("resumed *")) == {after}
    assert list(out.glob("killed */**/*.tmp"))
    assert not list(out.glob("resumed */**/*.tmp"))
    assert not list(out.glob(f"resumed */bundles/{oldest.sha256}"))
