"""Qt helpers that know nothing of holograms."""
