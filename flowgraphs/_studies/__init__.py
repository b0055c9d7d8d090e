"""Monte Carlo studies: what is measured, sweeps, where the work runs, and the results' formats."""
