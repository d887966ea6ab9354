"""Readers of users' files. They know nothing of scenarios."""
