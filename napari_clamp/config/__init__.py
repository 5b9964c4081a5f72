"""The settings, the instrument, and how they are typed."""
