"""Where samples come from: field protocols and standard input."""
