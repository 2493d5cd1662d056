"""Policies: the baselines, their cost by simulation, and better ones from basis functions."""
