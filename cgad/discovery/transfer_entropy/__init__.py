"""Links by transfer entropy."""
