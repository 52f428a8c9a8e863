"""The kernels around a payoff, each written once as a graph, with the calls that launch them."""
