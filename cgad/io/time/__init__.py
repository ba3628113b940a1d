"""Timestamps: finding and parsing them, ordering rows by them, and resampling."""
