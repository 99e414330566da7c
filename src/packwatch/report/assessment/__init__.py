"""The report of `assess`, as a page and for the terminal."""
