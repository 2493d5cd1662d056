"""A pytest plugin: the whole suite runs on several cores, and chosen files run in one process."""

import os

import pytest

MOST_WORKERS = 4


@pytest.hookimpl(tryfirst=True)
def pytest_xdist_auto_num_workers(config):
    whole_suite = config.args_source is pytest.Config.ArgsSource.TESTPATHS
    return min(os.cpu_count() or 1, MOST_WORKERS) if whole_suite else 0
