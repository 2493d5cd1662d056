"""Fitting a rule in words to a policy. docs/rules.md describes the method."""
