"""Text among tags and timestamps: web pages, e-books and subtitles."""
