"""Results for people: the HTML page, records and sentences."""
