"""Running detectors on data sets, and evaluating them by each set's protocol."""
