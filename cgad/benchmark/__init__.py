"""Running detectors on data sets, and judging them by each set's protocol."""
