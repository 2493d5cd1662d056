"""The work behind the workflow's rules: planning, jobs, tables, checks and claims. None of it is public."""

import gc

# Most jobs are short and begin here. Collecting while the libraries load would take a quarter of their time.
gc.set_threshold(500_000)

NETWORK, OPTIMUM, CURVE, CHECKED = "network", "optimal cost", "selection curve", "checked bound"
"""The kinds of record that the solving jobs leave for the tables and figures."""
