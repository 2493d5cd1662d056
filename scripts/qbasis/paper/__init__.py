"""The work behind the workflow's rules: planning, jobs, tables, checks and claims. None of it is public."""

NETWORK, OPTIMUM, CURVE, CHECKED = "network", "optimal cost", "selection curve", "checked bound"
"""The kinds of record that the solving jobs leave for the tables and figures."""
