"""One HTML page on runs or a sweep, with its figures also as files."""
