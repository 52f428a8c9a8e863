"""Expected shortfall: one file for each method, and `procedure` to choose among them."""
