"""What every stage shares: series, evidence, notes, progress and safe writing."""
