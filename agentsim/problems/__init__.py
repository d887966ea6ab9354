"""Losses, prox operators and the agents' shares of a problem."""
