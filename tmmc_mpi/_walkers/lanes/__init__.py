"""Local moves in SIMD lanes: an engine for each kind of model."""
