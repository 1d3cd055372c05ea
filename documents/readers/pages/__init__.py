"""PDFs and pictures, where only the place of a line says what it follows."""
