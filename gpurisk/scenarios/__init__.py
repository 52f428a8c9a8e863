"""Where the market may be at the horizon: sampled, historical, given or stressed."""
