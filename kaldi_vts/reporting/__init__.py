"""Error rates, pictures and the HTML page."""
