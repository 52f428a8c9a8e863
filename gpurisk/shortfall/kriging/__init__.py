"""Expected shortfall by stochastic kriging."""
