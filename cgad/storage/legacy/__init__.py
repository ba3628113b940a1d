"""What only format 1 needs. Nothing but loading reaches it."""
