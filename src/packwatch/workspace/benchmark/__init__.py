"""Speed and memory of `assess`, measured on a simulated log."""
