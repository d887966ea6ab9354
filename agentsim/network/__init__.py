"""Graphs, mixing weights and the links that carry messages. Nothing here knows of optimisation."""
