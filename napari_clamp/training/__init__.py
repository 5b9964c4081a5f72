"""Makes the weights of the two learned priors from procedural scenes."""
