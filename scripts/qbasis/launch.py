"""Running the workflow in a folder of the user's, from a clone or from an installed package.

Snakemake runs in this process, so that signals reach it once, whether from a terminal or from `kill`.
"""

import argparse
import contextlib
import hashlib
import importlib.util
import json
import os
import signal
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import platformdirs

from qbasis.engine.mends import mend_profile_paths
from qbasis.errors import InputError, SolverError
from qbasis.inputs import find_file, load_network
from qbasis.resources import workflow_root
from qbasis.storage import write_text

_PLUGINS = {"slurm": "slurm", "cluster": "cluster_generic"}
"""The executor of each profile that ships. The extra that installs it has the profile's name."""


def launch(networks: Sequence[str], folder: Path, options: Sequence[str], *, quick: bool) -> Path | None:
    """Run the workflow on these networks, or else the paper's, and write the report.

    `options` are Snakemake's. Returns the folder of the results, or None if they asked for no run.
    """
    files = [_checked_file(source) for source in networks]

    from snakemake import cli  # after the files' errors, which need not wait for it

    mend_profile_paths()
    root, folder = workflow_root(), folder.resolve()
    shipped = [f"--snakefile={root / 'Snakefile'}", f"--workflow-profile={root / 'profiles' / 'default'}"]
    parser, args = cli.parse_args([*shipped, *_with_profiles_found(options)])
    if args.directory:
        raise InputError("--directory: give the folder with --out.")
    args.configfile = [root / "config" / "quick.yaml"] * quick + [file.absolute() for file in args.configfile]
    figures = folder / _figures_folder([root / "config" / "config.yaml", *args.configfile], args.config)

    folder.mkdir(parents=True, exist_ok=True)
    if files:
        args.configfile.append(_write_layer(folder, {"paper": False, "networks": files}))
    if args.cores is None and args.jobs is None:
        args.cores = cli.parse_cores("all")
    report = figures / "report.html"
    if not (args.report or args.reporter or args.dryrun):
        # A relative path, as Snakemake would expand a $ in the folder's name.
        args.report, args.report_after_run = Path(os.path.relpath(report, folder)), True
    # Matplotlib would otherwise make a folder among the user's settings.
    os.environ.setdefault("MPLCONFIGDIR", str(platformdirs.user_cache_path("qbasis") / "matplotlib"))

    before = _written_at(report)
    with contextlib.chdir(folder), _keeping_interrupts():
        succeeded = cli.args_to_api(args, parser)
    if not succeeded:
        raise SolverError("the workflow did not finish: see above. The same command resumes it.")
    return figures if _written_at(report) != before else None


def _checked_file(source: str) -> str:
    load_network(source)
    if not (file := find_file(Path(source))).is_file():
        raise InputError(f"{source}: the workflow reads it more than once, so it must be a regular file.")
    return str(file.absolute())


def _with_profiles_found(options: Sequence[str]) -> list[str]:
    """The options, with each profile as an absolute path."""
    parser = argparse.ArgumentParser(prog="snakemake", add_help=False, allow_abbrev=False)
    parser.add_argument("--profile", action="append", default=[])
    given, others = parser.parse_known_args(options)
    return [*(f"--profile={_find_profile(name)}" for name in given.profile), *others]


def _find_profile(name: str) -> str:
    """The user's own profiles come before those that ship."""
    from snakemake.cli import get_profile_dir

    if found := get_profile_dir(name):
        return str(found[1].absolute())
    if (extra := Path(name).name) in _PLUGINS and Path(name).parent.name in ("", "profiles"):
        if not importlib.util.find_spec(f"snakemake_executor_plugin_{_PLUGINS[extra]}"):
            raise InputError(
                f"--profile {name}: install qbasis with its extra, as in pip install '.[{extra}]'."
            )
        return str(workflow_root() / "profiles" / extra)
    if name == "none":
        return name
    raise InputError(f"--profile {name}: no such profile. Those that ship are {' and '.join(_PLUGINS)}.")


def _figures_folder(layers: Sequence[Path], assignments: Sequence[str] | None) -> str:
    from snakemake.cli import parse_config
    from snakemake.common.configfile import load_configfile
    from snakemake.exceptions import WorkflowError

    config: dict[str, Any] = {}
    for layer in layers:
        try:
            config |= load_configfile(layer)
        except WorkflowError as error:
            raise InputError(f"{layer}: {error}") from None
    try:
        return str((config | parse_config(assignments))["figures"])
    except ValueError as error:
        raise InputError(f"--config: {error}") from None


def _write_layer(folder: Path, config: dict[str, Any]) -> Path:
    """Jobs on a cluster read the file again, so a later command must not change it."""
    text = json.dumps(config)
    file = folder / ".snakemake" / "qbasis" / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
    write_text(file, text)
    return file


def _written_at(file: Path) -> int | None:
    return file.stat().st_mtime_ns if file.exists() else None


@contextlib.contextmanager
def _keeping_interrupts() -> Iterator[None]:
    """Snakemake catches Ctrl-C to stop its jobs, and then reports an ordinary failure. Raise it again."""
    interrupted = False

    def interrupt(*_: Any) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if interrupted:
        raise KeyboardInterrupt
