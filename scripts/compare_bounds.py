"""Draw and tabulate the bounds of the default selector."""

from typing import TYPE_CHECKING

from qbasis.beyond import DEFAULT_RUN
from qbasis.beyond.results import load_cases
from qbasis.beyond.tables import defaults_table
from qbasis.paper.job import logged
from qbasis.plots.beyond import draw_defaults
from qbasis.plots.style import save_figure

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    cases = load_cases(snakemake.input, DEFAULT_RUN)
    defaults_table(cases).save(*snakemake.output.table)
    save_figure(draw_defaults(cases), *snakemake.output.figure)
