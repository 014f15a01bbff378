"""Array mathematics: from draws to bounds, and distributions."""
