"""From the sums of a run with a second macrostate X to ln Z(T, X), with errors."""
