"""Monte Carlo draws of a scenario's effective gains, and what users are told of them."""
