"""The result of `qbasis solve`, in words."""

import math
from typing import TYPE_CHECKING

from qbasis.cli.evaluate import cost_text
from qbasis.cli.report import paragraph, table

if TYPE_CHECKING:
    from qbasis.policy.simulation.evaluation import Evaluation
    from qbasis.solving.result import Solution

_VALIDITY = {"proved": "is proved", "checked": "holds as far as a wide search of the states can tell"}
_STOPPED = {
    "work": "The default work ended before the gap was reached. More --seconds may narrow it.",
    "time": "The limit on seconds cut the work short, so another run may give other numbers.",
    "interrupted": "The work was interrupted, and this is the best checked result so far.",
}
_MOST_CLASSES = 12
_MEASURES = {
    "mean_jobs": "mean jobs",
    "mean_wait": "mean wait",
    "service_level": "within target",
    "abandoned_share": "give up",
    "lost_share": "lost",
}


def summary(solution: "Solution", *, saved: bool) -> str:
    chosen = next(result for result in solution.evaluations if result.policy is solution.policy)
    others = sorted(
        (result for result in solution.evaluations if result is not chosen),
        key=lambda result: math.inf if result.average_cost is None else result.average_cost,
    )
    rows = [
        ["other policies", "cost", ""],
        *([r.policy.name, cost_text(r), _excess(r, chosen)] for r in others),
    ]
    parts = [
        _answer(solution, chosen),
        _classes(solution),
        table(rows) if others else "",
        _notes(solution, saved),
    ]
    return "\n\n".join(filter(None, parts))


def _answer(solution: "Solution", chosen: "Evaluation") -> str:
    network, name = solution.policy.network, solution.policy.name
    policy = f"the {name} policy" if name in ("optimal", "learned", "greedy") else f"the policy {name!r}"
    first = f"{network.name}: {policy} costs {cost_text(chosen)} per {network.time_unit or 'unit of time'}."
    bound = f"none costs less than {_rounded_down(solution.bound)}"
    if not solution.settled:
        second = f"Its queues had not settled, so it may cost more. Of all policies, {bound}."
    else:
        second = f"No other policy can save more than {_saving(solution)} of that: {bound}."
    return f"{paragraph(first)}\n{paragraph(second)}"


def _saving(solution: "Solution") -> str:
    """Rounded up, and to the top of the cost's interval where that is as wide as the gap."""
    highest = solution.average_cost + solution.half_width
    at_most = 1 - solution.bound / highest if highest > 0 else 0.0
    percent = 100 * max(solution.gap if at_most < 2 * solution.gap else at_most, 1e-3)
    return f"{math.ceil(10 * percent - 1e-9) / 10:g}%"


def _rounded_down(bound: float) -> str:
    if bound <= 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(bound)) - 4)
    return f"{math.floor(bound / unit + 1e-6) * unit:.5g}"


def _excess(result: "Evaluation", chosen: "Evaluation") -> str:
    if result.average_cost is None or not chosen.average_cost or not chosen.settled:
        return ""
    if result.average_cost - chosen.average_cost <= math.hypot(
        result.half_width or 0, chosen.half_width or 0
    ):
        return "about the same" if result.settled else ""
    return f"{100 * (result.average_cost / chosen.average_cost - 1):,.1f}% more"


def _classes(solution: "Solution") -> str:
    if not 0 < len(solution.classes) <= _MOST_CLASSES:
        return ""
    keys = [key for key in _MEASURES if any(own.get(key) for own in solution.classes.values())]
    rows = [[name, *(_measure(key, own.get(key)) for key in keys)] for name, own in solution.classes.items()]
    return table([["class", *(_MEASURES[key] for key in keys)], *rows])


def _measure(key: str, value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.3g}" if key.startswith("mean") else f"{100 * value:.3g}%"


def _notes(solution: "Solution", saved: bool) -> str:
    even = f", even if {solution.relaxation}" if solution.relaxation else ""
    validity = f"The lower bound {_VALIDITY[solution.validity]}"
    notes = [
        "Costs are simulated, with 95% intervals.",
        f"{validity}{even}.",
        _STOPPED.get(solution.stopped, ""),
    ]
    if not saved:
        notes.append("To keep the policy, add --out FILE.")
    return paragraph(" ".join(filter(None, notes)))
