"""Readers of users' tables, arrays and graphs. They never guess silently."""
