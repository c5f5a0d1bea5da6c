"""edgebed away from a Linux checkout. scripts/check-installs.sh does more, with the network and other Pythons."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import tomli
from packaging.requirements import Requirement
from support import ROOT, Results, require

TOP_LEVEL = ("controllers", "nodes", "scenarios", "topologies")

# Takes away what Windows lacks, once the libraries, which have builds of their own there, are imported.
AS_ON_WINDOWS = """
import multiprocessing.connection, os, signal, socket, sys
import matplotlib.pyplot, networkx, psutil, rich.progress, scipy.optimize, scipy.stats, typer
for name in "aiohttp fcntl grp httptools mininet os_ken pwd resource ryu termios uvloop edgebed.common.linux".split():
    sys.modules[name] = None
for module, names in (
    (os, "fork geteuid getuid lchown nice O_TMPFILE posix_fallocate sched_getaffinity statvfs killpg"),
    (signal, "SIGKILL SIGALRM SIGHUP setitimer"),
    (socket, "AF_UNIX AF_PACKET MSG_FASTOPEN"),
):
    for name in names.split():
        vars(module).pop(name, None)
sys.platform = "win32"
from edgebed.cli.commands import app
for command in ("run quick --engine model --out out", "report out --out page.html", "check quick", "list"):
    assert not app(command.split(), standalone_mode=False), command
assert app(["run", "quick"], standalone_mode=False) == 2
"""


@pytest.mark.emulation
def test_a_wheel_from_a_windows_checkout_has_every_file_and_emulates_from_another_folder():
    source, site = Path("source"), Path("mes paquets à moi").absolute()
    for folder in ("edgebed", *TOP_LEVEL):
        shutil.copytree(ROOT / folder, source / folder, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / file, source)
    for name in TOP_LEVEL:
        (source / "edgebed" / name).unlink()
    files = {str(path.relative_to(source)) for path in source.glob("*/**/*") if path.is_file()}
    for name in TOP_LEVEL:
        (source / "edgebed" / name).write_text(f"../{name}")  # what git makes of a symlink there
    build = [sys.executable, "-c", "from setuptools.build_meta import build_wheel; build_wheel('..')"]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(site)
    assert packed == {f"edgebed/{file.removeprefix('edgebed/')}" for file in files}

    with (site / "edgebed/emulation/conductor.py").open("r+") as conductor:  # shows that the sandbox uses this copy
        text = conductor.read()
        conductor.seek(0)
        conductor.write(f"open({str(site / 'used')!r}, 'w').close()\n{text}")
    small = ["--set", "schemes=cch", "--set", "workload.requests=20", "--set", "run.report=false"]
    command = [sys.executable, "-m", "edgebed", "run", "quick", *small, "--out", "out"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert (site / "used").exists() and Results("out").column("status") == ["ok"] * 20


def test_the_model_and_the_report_need_nothing_that_only_linux_has():
    outcome = subprocess.run([sys.executable, "-c", AS_ON_WINDOWS], capture_output=True, text=True)
    assert outcome.returncode == 0 and "emulation needs Linux" in outcome.stderr, outcome.stderr
    assert Results("out").summary["complete"] and Path("page.html").exists()


def test_the_lock_files_pin_every_dependency_within_its_bounds():
    project = tomli.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = {"run": project["dependencies"], "ryu": extras["ryu"], "dev": extras["dev"] + extras["cluster"]}
    for lock, requirements in wanted.items():
        lines = (ROOT / f"requirements/{lock}.txt").read_text().splitlines()
        pins = [line.split()[0].split("==") for line in lines if not line.startswith("#")]
        for requirement in map(Requirement, requirements):
            versions = [version for name, version in pins if name == requirement.name]
            assert versions and all(requirement.specifier.contains(version, True) for version in versions), requirement


def test_vagrant_accepts_the_vagrantfile(tmp_path):
    require("vagrant")
    settings = {
        "VAGRANT_CHECKPOINT_DISABLE": "1",
        "VAGRANT_CWD": str(ROOT),
        "VAGRANT_HOME": str(tmp_path / "home"),
        "VAGRANT_DOTFILE_PATH": str(tmp_path / "state"),
    }
    command = ["vagrant", "validate", "--ignore-provider"]
    outcome = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert outcome.returncode == 0 and "validated successfully" in outcome.stdout, outcome.stderr


# Reads the Vagrantfile as `vagrant up` does on arm64, where asking for Ubuntu's box is an error and no download.
UP_ON_ARM = """
RbConfig::CONFIG["host_cpu"] = "aarch64"
module Vagrant
  def self.require_version(_) = nil
  def self.configure(_) = ubuntu_checksum
end
load "./Vagrantfile"
"""


@pytest.mark.parametrize(
    ("files", "arguments", "error"),
    [
        ([".vagrant/debian-12.box"], [], ""),
        ([".vagrant/machines/default/libvirt/id", "home/boxes/edgebed-debian-12/0/libvirt/metadata.json"], [], ""),
        ([], ["--provider", "libvirt"], "scripts/make-box.sh"),
        ([".vagrant/debian-12.box"], ["--provider=virtualbox"], "no box for arm64"),
    ],
)
def test_vagrant_up_asks_for_ubuntus_box_only_if_it_will_use_it(files, arguments, error):
    require("vagrant")  # which brings Ruby
    shutil.copy(ROOT / "Vagrantfile", ".")
    for file in map(Path, files):
        file.parent.mkdir(parents=True)
        file.touch()
    settings = {"PATH": os.environ["PATH"], "VAGRANT_HOME": str(Path("home").absolute())}
    outcome = subprocess.run(["ruby", "-e", UP_ON_ARM, "up", *arguments], env=settings, capture_output=True, text=True)
    assert bool(outcome.returncode) == bool(error) and error in outcome.stderr, outcome.stderr
