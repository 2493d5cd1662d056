"""The table of a sweep: whole for a spreadsheet, and shorter for a reader."""

from qbasis.paper.table import Column, Table
from qbasis.sweep.results import Results, numbers_of

_SHOWN_MEASURES = {"mean_wait": ("wait", ".3g"), "service_level": ("service level", ".1%")}
_FOUND = (
    Column("average_cost", "Cost", ".5g"),
    Column("half_width", "±", ".2g"),
    Column("bound", "Bound", ".5g"),
    Column("gap", "Gap", ".1%"),
)
_MOST_CLASSES_SHOWN = 4


def sweep_table(results: Results, whole: bool, picture: str | None = None) -> Table:
    found = [*_FOUND, Column("validity", "Validity"), Column("policy", "Policy")] if whole else list(_FOUND)
    measures = results.measures if whole else shown_measures(results)
    rows = []
    for row in results.rows:
        classes = row.solution.get("classes") or {}
        rows.append(
            [
                row.number,
                *row.values,
                row.status,
                *(row.solution.get(column.key) for column in found),
                numbers_of(filter(row.beats, results.rows)) or None,
                *(classes.get(name, {}).get(key) for name, key in measures),
                *[row.note] * whole,
            ]
        )
    columns = [
        Column("point", "Point", "d"),
        *(Column(key, key) for key in results.keys),
        Column("status", "Status"),
        *found,
        Column("beats", "Beats"),
        *(_column_of(*measure) for measure in measures),
        *[Column("note", "Note")] * whole,
    ]
    notes = [
        " ".join(results.verdict()),
        "A point beats another if its cost, at the top of the 95% interval ±, is below the other's lower"
        " bound. Costs are those of the queues: add what a design itself costs, such as wages, to both."
        + (f" The unit of time is the {results.time_unit}." if results.time_unit else ""),
        *(f"Point {row.number}: {row.note}" for row in results.rows if row.note),
    ]
    return Table(f"Sweep of {results.name}", columns, rows, notes, picture)


def shown_measures(results: Results) -> list[tuple[str, str]]:
    """Every service level, and the waits if the classes are few."""
    few = len({name for name, _ in results.measures}) <= _MOST_CLASSES_SHOWN
    return [
        (name, key)
        for name, key in results.measures
        if key == "service_level" or (few and key == "mean_wait")
    ]


def _column_of(name: str, key: str) -> Column:
    title, form = _SHOWN_MEASURES.get(key, (key, ".3g"))
    return Column(f"{name}.{key}", f"{name}: {title}", form)
