"""The benchmark code at tiny sizes. Each row checks its own answers; no test looks at a time."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks import __main__ as command
from benchmarks import measure, value_iteration


@pytest.fixture(autouse=True)
def no_repeats(monkeypatch):
    monkeypatch.setattr(measure, "_MOST_REPEATS", 1)


@pytest.mark.parametrize("row", command.COMPARISONS)
def test_each_row_agrees_with_its_peer(row, capsys):
    status = command.main([row, "--tiny"])
    header, _, line = capsys.readouterr().out.splitlines()[-3:]
    if "skipped" in line:
        pytest.skip(line)
    assert status == 0, line
    assert line.startswith(f"| {row} |")
    assert line.count("|") == header.count("|")


@pytest.mark.parametrize("row", command.GROWTH.values(), ids=command.GROWTH)
def test_each_growth_problem_runs(row):
    assert row.seconds_at(row.tiny_size, True) > 0


def test_growth_is_measured_at_two_sizes(capsys):
    assert command.main(["states", "--tiny"]) == 0
    assert "| 2,000 → 20,000 |" in capsys.readouterr().out


def test_a_wrong_answer_fails_the_command(monkeypatch, capsys):
    solve = value_iteration.optimal_cost

    def slightly_wrong(*arguments, **options):
        result = solve(*arguments, **options)
        return replace(result, average_cost=1.001 * result.average_cost)

    monkeypatch.setattr(value_iteration, "optimal_cost", slightly_wrong)
    monkeypatch.setattr(value_iteration, "_our_optimum", value_iteration._our_optimum.__wrapped__)
    assert command.main(["scipy", "--tiny"]) == 1
    assert "**failed**: the answers differ by 1.0e-03" in capsys.readouterr().out


def test_a_missing_peer_is_skipped_with_the_way_to_get_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ciw", None)
    assert command.main(["simulation", "--tiny"]) == 0
    output = capsys.readouterr()
    assert "skipped: ciw is not installed" in output.out
    assert ".[peers]" in output.err


def test_an_unknown_row_gets_a_suggestion(capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(["scoring", "swep"])
    assert "Did you mean 'sweep'?" in capsys.readouterr().err


def test_curves_differ_by_their_last_digit_or_a_missing_row_and_not_by_the_optimums_own_error(tmp_path):
    from benchmarks.release import differing_rows

    def curves(*rows):
        (file := tmp_path / f"{len(list(tmp_path.iterdir()))}.csv").write_text(
            "\n".join(["added,bound,optimal", *rows])
        )
        return file

    first = curves("0,1.5,2", "1,1.75,")
    assert differing_rows(first, curves("0,1.5,2.001", "1,1.75,")) == 0
    assert differing_rows(first, curves("0,1.5,2.1")) == 2
    assert differing_rows(first, curves("0,1.5,2", "1,1.7500000000000002,")) == 2
