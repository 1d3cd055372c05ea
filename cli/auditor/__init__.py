"""For those who ask about a text, or check an answer."""
