"""Where a monitor's records and figures go."""
