"""The telemetry and cycle-table schemas, and the readers of users' files."""
