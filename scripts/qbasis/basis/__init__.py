"""Basis functions: what they are, how they are evaluated, and the families of the paper's appendix."""
