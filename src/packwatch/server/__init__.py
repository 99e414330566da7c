"""The release server: gray release in waves, signed manifests out, reports and events in."""
