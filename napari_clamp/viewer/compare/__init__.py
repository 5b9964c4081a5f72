"""The CLAMP Compare dock."""
