"""Simulate decentralised optimisation over slow, lossy networks."""

__version__ = "0.1.0"
