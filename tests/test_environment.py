"""The pins, and the script that makes an environment of them."""

import errno
import fcntl
import re
import runpy
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import qbasis

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PINS = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "envs" / "requirements.txt").read_text(), re.MULTILINE))


def test_every_dependency_is_pinned_to_a_version_that_the_project_allows():
    for needed in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]):
        assert PINS[canonicalize_name(needed.name)] in needed.specifier
    assert "snakemake-executor-plugin-slurm" not in PINS  # it slows local runs wherever Slurm is installed


def test_the_conda_environment_has_the_same_pins():
    listed = yaml.safe_load((ROOT / "envs" / "qbasis.yaml").read_text())["dependencies"][-1]["pip"]
    versions = dict(pin.split("==") for pin in listed)
    assert versions.items() <= PINS.items()
    assert {Requirement(needed).name for needed in PROJECT["dependencies"]} <= set(versions)


def test_the_package_knows_its_version():
    assert qbasis.__version__ == PROJECT["version"]


def test_run_leaves_an_environment_that_it_did_not_make(tmp_path):
    shutil.copy(ROOT / "run", tmp_path)
    shutil.copytree(ROOT / "envs", tmp_path / "envs")
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv" / "mine").touch()
    done = subprocess.run([tmp_path / "run", "true"], capture_output=True, text=True)
    assert done.returncode and "was not made by ./run" in done.stderr
    assert [path.name for path in (tmp_path / ".venv").iterdir()] == ["mine"]


@pytest.mark.parametrize("missing", [["flock"], ["flock", "lockf"]])
def test_run_makes_its_environment_on_a_file_system_without_locks(tmp_path, monkeypatch, capsys, missing):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    shutil.copytree(ROOT / "envs", tmp_path / "envs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    main, steps = runpy.run_path(str(tmp_path / "envs" / "bootstrap.py"))["main"], []
    main.__globals__.update(make_environment=steps.append, install_project=steps.append)
    for name in missing:
        monkeypatch.setattr(fcntl, name, refuse)
    main()
    assert len(steps) == 2
    assert ("has no locks" in capsys.readouterr().out) == ("lockf" in missing)
