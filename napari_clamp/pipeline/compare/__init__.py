"""Several methods on one recording."""
