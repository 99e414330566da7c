# Marks this folder as a Packwatch workspace.
format_version: 1
