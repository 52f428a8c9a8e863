"""Tickers, and the terms of listed options and futures, from the ways that brokers spell them."""
