"""Where a monitor's rows come from."""
