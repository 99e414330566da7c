"""Tables in any usual file format, encoding and spelling. Nothing here knows about batteries."""
