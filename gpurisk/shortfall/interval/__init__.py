"""A confidence interval for expected shortfall."""
