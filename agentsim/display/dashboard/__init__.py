"""The live view of a run: a dashboard on a terminal, and plain lines elsewhere."""
