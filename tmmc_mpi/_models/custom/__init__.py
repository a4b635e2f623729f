"""Models that bring their own moves."""
