"""Hypothesis strategies."""

from hypothesis import strategies as st

from qbasis.random_networks import random_network


def networks(max_classes=3, max_load=0.7):
    return st.builds(
        random_network,
        seed=st.integers(0, 10**6),
        classes=st.integers(1, max_classes),
        load=st.floats(0.3, max_load),
    )
