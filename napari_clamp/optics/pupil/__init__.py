"""Finding the pupil in a spectrum."""
