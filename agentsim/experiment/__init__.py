"""Runs and sweeps: building them from a scenario, coordinating them, and keeping their results."""
