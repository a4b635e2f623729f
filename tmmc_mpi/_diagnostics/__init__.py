"""Whether a result can be trusted, as notices."""
