"""Draw and tabulate the selectors side by side."""

from typing import TYPE_CHECKING

from qbasis.beyond.results import load_comparisons
from qbasis.beyond.tables import selectors_table
from qbasis.paper.job import logged
from qbasis.plots.beyond import draw_selectors
from qbasis.plots.style import save_figure

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    outcomes = load_comparisons(snakemake.input)
    selectors_table(outcomes).save(*snakemake.output.table)
    save_figure(draw_selectors(outcomes), *snakemake.output.figure)
