"""Causal graph anomaly detection."""
