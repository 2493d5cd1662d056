"""Settings for the whole suite."""

import os

from hypothesis import HealthCheck, settings

# Tests run side by side, and none of them gains from threads in BLAS.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=15,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
