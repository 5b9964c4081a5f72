"""Memory and devices. Only `devices` loads torch."""
