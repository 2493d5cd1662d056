"""Draw a network."""

from typing import TYPE_CHECKING

from qbasis.paper.job import logged
from qbasis.paper.networks import read_network
from qbasis.plots.style import save_figure
from qbasis.plots.topology import draw_network

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    _, network = read_network(snakemake.input.network)
    save_figure(draw_network(network), *snakemake.output)
