"""The jobs of one selection run."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qbasis.alp.constraints import FixedStates
from qbasis.errors import QbasisWarning
from qbasis.models.queueing import NetworkModel
from qbasis.paper import CURVE
from qbasis.paper.experiment import build_experiment
from qbasis.paper.networks import read_network
from qbasis.selection.experiment import Experiment, State
from qbasis.storage import save_record


def open_experiment(network_file: str, parameters: Mapping[str, Any]) -> Experiment:
    return build_experiment(read_network(network_file)[1], parameters)


def save_curve(path: str | Path, experiment: Experiment, state: State, parameters: Mapping[str, Any]) -> None:
    """The history of a run, which tables and figures read without loading the solver."""
    model, constraints = experiment.model, experiment.constraints
    assert isinstance(model, NetworkModel) and isinstance(constraints, FixedStates)
    for iteration in state.history:
        print(f"{iteration.bound:.8g}", *iteration.added)
        if iteration.failure:
            warnings.warn(
                f"adding {', '.join(iteration.added)}: {iteration.failure}", QbasisWarning, stacklevel=2
            )
    fields = {
        "parameters": parameters,
        "candidates": len(experiment.candidates),
        "constraints": float(model.action_counts(constraints.states).sum()),
        "validity": state.solution.validity,
        "history": [iteration._asdict() for iteration in state.history],
    }
    save_record(path, CURVE, fields)
