"""Comparing methods: `entries` reads them, `lineup` puts each in each setting, and `contest` tunes and runs them."""
