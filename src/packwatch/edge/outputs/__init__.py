"""Where events, commands and the status go. None of these can hold up protection."""
