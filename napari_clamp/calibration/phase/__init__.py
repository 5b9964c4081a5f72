"""Self-calibration: the instrument's phase errors, from the recording alone. It loads torch."""
