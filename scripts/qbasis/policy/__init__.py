"""Policies. Each folder imports only those before it: rules, storage, simulation, learning."""
