"""profiles/cluster, with a mock scheduler. .ci/slurm tries profiles/slurm on a real one."""

import os
import re
import subprocess
import sys

import pytest

from qbasis.resources import workflow_root

pytest.importorskip("snakemake_executor_plugin_cluster_generic")

# A job starts in another folder, with no Python environment on its PATH. The first one meets its time limit.
QSUB = """\
import os, pathlib, psutil, signal, subprocess, sys, time

record = pathlib.Path(__file__).with_name("submissions")
first = not record.exists()
with record.open("a") as stream:
    print(*sys.argv[1:-1], file=stream)
environment = os.environ | {"PATH": os.defpath}
job = subprocess.Popen(sys.argv[-1], cwd="/", env=environment, process_group=0, stdout=sys.stderr)
if first:
    while not psutil.Process(job.pid).children():
        time.sleep(0.01)
    time.sleep(0.1)
    os.killpg(job.pid, signal.SIGTERM)
print(job.pid)
"""


def test_a_job_that_is_killed_is_submitted_again_with_more_memory_and_time(tmp_path, monkeypatch):
    (tmp_path / "qsub").write_text(f"#!{sys.executable}\n{QSUB}")
    (tmp_path / "qsub").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    (folder := tmp_path / "my study").mkdir()
    target = "data/optimal/single_queue.npz"
    command = [sys.executable, "-m", "snakemake", target, "--snakefile", workflow_root() / "Snakefile"]
    options = ["--profile", workflow_root() / "profiles" / "cluster", "--seconds-between-status-checks", "1"]
    subprocess.run(
        [*command, *options, "--config", "paper=False", "networks=[single_queue]"],
        cwd=folder,
        check=True,
        timeout=600,
    )

    assert (folder / target).exists()
    submissions = (tmp_path / "submissions").read_text()  # reading the network is a local job
    first, second = re.findall(r"-V .*ncpus=1:mem=(\d+)mb -l walltime=(\d+):00\n", submissions)
    assert all(int(more) > int(less) for less, more in zip(first, second, strict=True))
