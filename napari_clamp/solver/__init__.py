"""Majorized MACE, its data agents and its priors."""
