"""Searches by conditional independence tests: PCMCI, PCMCI+ and PC."""
