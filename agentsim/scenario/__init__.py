"""The scenario's schema, and the readers of the files it names."""
