"""Following gain, phase and noise over a slot, from its data symbols alone."""
