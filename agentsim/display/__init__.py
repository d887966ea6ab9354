"""What people look at. It reads records and results, and changes none."""
