"""Bring .venv up to date for ./run, with the standard library alone.

A stamp is written after each step and describes what the step was made from. So an interrupted step is done
again, and so is one whose inputs have changed.
"""

import fcntl
import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path
from typing import IO

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / "bin" / "python"
LOCK = ENVIRONMENT / "run.lock"
PINS, PROJECT = "envs/requirements.txt", "pyproject.toml"


def main() -> None:
    if is_current(PINS) and is_current(PROJECT):
        return
    if ENVIRONMENT.exists() and any(ENVIRONMENT.iterdir()) and not LOCK.exists():
        sys.exit(f"run: {ENVIRONMENT} was not made by ./run. Move it away, or activate it and omit ./run.")
    ENVIRONMENT.mkdir(exist_ok=True)
    with LOCK.open("w") as lock:
        wait_for(lock)
        for source, step in ((PINS, make_environment), (PROJECT, install_project)):
            if not is_current(source):
                made_from = digest(source)
                stamp(source).unlink(missing_ok=True)
                step(lock)
                stamp(source).write_text(made_from)


def wait_for(lock: IO[str]) -> None:
    """Many cluster file systems have no flock, and some have no locks at all."""
    for take in (fcntl.flock, fcntl.lockf):
        try:
            take(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            print("run: waiting for another ./run to finish making .venv", flush=True)
            take(lock, fcntl.LOCK_EX)
        except OSError:
            continue
        return
    print("run: this file system has no locks. Start no other ./run until .venv is made.", flush=True)


def make_environment(lock: IO[str]) -> None:
    print("run: making the pinned environment in .venv", flush=True)
    for entry in set(ENVIRONMENT.iterdir()) - {LOCK}:
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()
    venv.create(ENVIRONMENT, symlinks=True)
    if importlib.util.find_spec("ensurepip"):
        call(lock, PYTHON, "-I", "-m", "ensurepip", "--default-pip")
    elif pip := shutil.which("pip3"):  # Debian ships ensurepip apart from Python
        call(lock, pip, "--python", PYTHON, "install", "--quiet", "pip")
    else:
        sys.exit("run: this Python has no pip. On Debian or Ubuntu, install the package python3-venv.")
    uv = next(pin for pin in (ROOT / PINS).read_text().splitlines() if pin.startswith("uv=="))
    call(lock, PYTHON, "-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", uv)
    # Snakemake starts Python for every job, and that takes four times as long without bytecode.
    compiling = ["--compile"] if os.environ.get("PYTHONDONTWRITEBYTECODE") else []
    install(lock, *compiling, "--requirement", PINS)


def install_project(lock: IO[str]) -> None:
    install(lock, "--editable", ".", "--constraint", PINS)
    call(lock, PYTHON, "-I", "-m", "compileall", "-q", "scripts/qbasis")


def install(lock: IO[str], *arguments: str) -> None:
    try:
        call(lock, PYTHON.with_name("uv"), "pip", "install", "--quiet", "--python", PYTHON, *arguments)
    except subprocess.CalledProcessError:
        print("run: uv failed. Trying pip, which is slower but knows your pip settings.", flush=True)
        call(lock, PYTHON, "-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments)


def call(lock: IO[str], *command: str | Path) -> None:
    """The command holds the lock too, in case it outlives this process."""
    subprocess.run(command, cwd=ROOT, check=True, pass_fds=[lock.fileno()], stdout=subprocess.PIPE)


def is_current(source: str) -> bool:
    return PYTHON.exists() and stamp(source).exists() and stamp(source).read_text() == digest(source)


def stamp(source: str) -> Path:
    return ENVIRONMENT / f"{Path(source).stem}.stamp"


def digest(source: str) -> str:
    """An environment holds absolute paths, so a checkout that has moved needs a new one."""
    return hashlib.sha256(os.fsencode(ROOT) + (ROOT / source).read_bytes()).hexdigest()


if __name__ == "__main__":
    try:
        main()
    except (OSError, subprocess.CalledProcessError) as error:
        output = os.fsdecode(getattr(error, "output", None) or b"")
        sys.exit(f"{output}run: could not make .venv: {error}\nThe next ./run tries again.")
    except KeyboardInterrupt:
        sys.exit(130)
