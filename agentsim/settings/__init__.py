"""What all keys share, be they a scenario's, a reader's or a method's."""
