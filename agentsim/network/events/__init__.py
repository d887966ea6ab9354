"""The simulation of every frame and timer. It defines what the network does."""
