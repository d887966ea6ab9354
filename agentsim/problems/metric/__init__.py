"""Coordinates in which a problem is well scaled. Running a method in them is running it in a metric."""
