"""Magnets from the exchange.out files that TB2J writes."""
