"""CSV as spreadsheets and people write it: any common separator, a title, empty rows and columns."""

import csv
import io
import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from qbasis.errors import InputError, QbasisWarning
from qbasis.inputs.nodes import (
    CLASS_KEYS,
    NUMBER_KEYS,
    REQUIRED_KEYS,
    Node,
    is_remark,
    known_key,
    quoted,
    unknown_key,
)
from qbasis.network import check_class_count

_SEPARATORS = ",;\t|"
_ROWS_SEARCHED = 50
_MAX_COLUMNS = 1_000
_END = "\x01"  # read_text lets no control character through


class _Row(NamedTuple):
    line: int
    cells: list[str]


def parse_csv(text: str) -> tuple[list[Node], str]:
    """One mapping a class, and the separator."""
    header, separator = _find_header(text)
    rows = [row for row in _rows(text, separator) if row.line > header.line and not _is_comment(row)]
    if not rows:
        raise InputError(f"line {header.line}: there is no class under the header.")
    check_class_count(len(rows))
    columns = _columns(header, rows)
    _check_widths(header, rows, columns, separator)
    classes = [
        Node({key: Node(_cell(row, column) or None, row.line) for key, column in columns.items()}, row.line)
        for row in rows
    ]
    return classes, separator


def _rows(text: str, separator: str) -> Iterator[_Row]:
    """The rows that are not empty."""
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                raise InputError(f"line {line}: a quotation mark is opened and never closed.")
            if any(cells := [cell.strip() for cell in cells]):
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV: {error}.") from None


def _find_header(text: str) -> tuple[_Row, str]:
    """The first of the rows that name the most columns, under any separator."""
    candidates, failure = [], None
    for separator in _SEPARATORS:
        try:
            for row in itertools.islice(_rows(text, separator), _ROWS_SEARCHED):
                named = {known_key(cell, CLASS_KEYS) for cell in row.cells[:_MAX_COLUMNS]} - {None}
                candidates.append((len(named), row, separator))
        except InputError as error:  # under the wrong separator, quotation marks need not pair up
            failure = error
    named_count, header, separator = max(candidates, key=lambda found: found[0], default=(0, _Row(0, []), ""))
    if named_count < 2:
        raise failure or InputError(f"found no header row. It names the columns: {','.join(CLASS_KEYS)}")
    return header, separator


def _is_comment(row: _Row) -> bool:
    first = row.cells[0]
    if not first.startswith("#"):
        return False
    if not first.lstrip("#")[:1].strip() or sum(map(bool, row.cells)) < 3:
        return True
    raise InputError(
        f"line {row.line}: {quoted(first)} could be a class or a comment. Put a space after the # of a"
        " comment, or begin the name with something else."
    )


def _columns(header: _Row, rows: list[_Row]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for column, title in enumerate(header.cells):
        title = title.lstrip("# ")
        if not title or is_remark(title) or (column == 0 and title == "Unnamed: 0"):
            continue
        if (key := known_key(title, CLASS_KEYS)) is None:
            raise InputError(f"line {header.line}: {unknown_key(title, CLASS_KEYS, 'column')}")
        if key in columns:
            raise InputError(f"line {header.line}: duplicate column {key!r}. Keep one of them.")
        columns[key] = column
    for key in REQUIRED_KEYS:
        if key not in columns:
            raise InputError(f"line {header.line}: the column {key!r} is missing.")
    return columns


def _check_widths(header: _Row, rows: list[_Row], columns: dict[str, int], separator: str) -> None:
    """A cell too many or too few shifts the numbers after it into other columns."""
    row_numbers = all(row.cells[0].isdecimal() for row in rows)  # as pandas and R write them
    ragged = len({len(row.cells) for row in rows}) > 1
    for row in rows:
        advice = f"Put quotation marks round a value that holds {separator!r}, and give each column a title."
        for column, cell in enumerate(row.cells):
            if cell and not _cell(header, column) and not (column == 0 and row_numbers):
                raise InputError(
                    f"line {row.line}: {quoted(cell)} is under no column of the header. {advice}"
                )
        counts = f"line {row.line}: {len(row.cells)} cells under a header of {len(header.cells)}"
        split = any(a.isdecimal() and b.isdecimal() for a, b in itertools.pairwise(row.cells))
        if len(row.cells) > len(header.cells) and separator == "," and ragged and split:
            raise InputError(f"{counts}: a decimal comma may have split a number. {advice}")
        absent = [key for key in NUMBER_KEYS if columns.get(key, 0) >= len(row.cells)]
        if absent and "service_rate" not in absent:
            warnings.warn(f"{counts}: the default is used for {' and '.join(absent)}.", QbasisWarning, 5)


def _cell(row: _Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""
