"""From a command to its jobs: which loop runs each, and how several share one allocation."""
