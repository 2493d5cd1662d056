"""Lower bounds, policies and optimality gaps for queueing networks."""

__version__ = "0.1.0"
