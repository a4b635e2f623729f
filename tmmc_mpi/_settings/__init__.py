"""Every setting, validated once."""
