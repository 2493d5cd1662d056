"""Solve one point of a sweep."""

from typing import TYPE_CHECKING

from qbasis.paper.job import logged
from qbasis.sweep.job import save_point

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    save_point(snakemake.output[0], snakemake.params.network, snakemake.params.options)
