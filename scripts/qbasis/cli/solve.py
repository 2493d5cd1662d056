"""Find a good stable policy, a lower bound, and the gap between them.

This selects basis functions for the bound, learns a policy, and compares it
with the baselines of `qbasis evaluate`. The best one is simulated afresh.

examples:
  qbasis solve reentrant3 --plot curves.png
  qbasis solve my_line.yaml --seconds 300 --out my_line.policy
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from qbasis.cli import FAILED, arguments, terminal
from qbasis.cli.evaluate import cost_text
from qbasis.cli.report import Report, paragraph, table
from qbasis.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qbasis.solving.solution import Solution

_VALIDITY = {"proved": "which is proved", "checked": "as far as a wide search of the states can tell"}


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_network(parser)
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=arguments.positive_number,
        help="about the most CPU time to take (default: 45 a class, from 120 to 720)",
    )
    parser.add_argument(
        "--method",
        metavar="M",
        default="actor-critic",
        help="the policy step: actor-critic (default), greedy, or your own as FILE.py:NAME",
    )
    parser.add_argument("--out", metavar="FILE", type=arguments.output_file, help="save the policy in FILE")
    arguments.add_seed(parser)
    arguments.add_plot(parser, "the switching curves, beside the optimal ones where they are known,")
    arguments.add_json(parser)


def run(args: Namespace) -> Report:
    from qbasis.inputs import load_network

    network = load_network(args.network)
    if args.out and args.out.exists() and args.out.resolve() == Path(args.network).resolve():
        raise InputError(f"--out: {args.out} is the network file, and would be replaced.")

    from qbasis.solving.solution import solve  # after the file's errors, which need not wait for Numba

    solution = solve(network, seconds=args.seconds, seed=args.seed, method=args.method)
    status = 0
    if args.out:
        try:
            solution.policy.save(args.out)
            terminal.say(f"wrote {args.out}")
        except (InputError, OSError) as error:  # the answer is still worth printing
            terminal.say(f"error: {args.out} was not written: {error}")
            status = FAILED

    def figure() -> "Figure":
        from qbasis.plots.switching import draw_switching

        beside = (solution.learned, solution.baselines.get("optimal"))
        policies = [*(result.policy for result in beside if result), solution.policy]
        return draw_switching(list(dict.fromkeys(policies)))

    return Report(solution.to_dict(), _summary(solution, saved=bool(args.out)), figure, status)


def _summary(solution: "Solution", *, saved: bool) -> str:
    results = [*([solution.learned] if solution.learned else []), *solution.baselines.values()]
    chosen = next(result for result in results if result.policy is solution.policy)
    rows = [["policy", "average cost", ""]]
    rows += [[r.policy.name, cost_text(r), "<- chosen" if r is chosen else ""] for r in results]
    rows.append(["lower bound", f"{solution.bound:.6g} ({solution.validity})", ""])
    gap = f"{100 * solution.gap:.1f}%"
    meaning = (
        "Costs are per unit of time, with 95% intervals from simulation. No policy costs less than the lower"
        f" bound, {_VALIDITY[solution.validity]}, so none can save more than {gap} on the chosen one."
    )
    if solution.optimal_cost is not None:
        meaning += f" Value iteration puts the optimal cost at about {solution.optimal_cost:.4g}."
    if not saved:
        meaning += " To keep the policy, add --out FILE."
    headline = f"{solution.policy.network.name}: average cost {cost_text(chosen)}, gap {gap}"
    return "\n\n".join([headline, table(rows), paragraph(meaning)])
