"""A rehearsal of a good release and a bad one, on a real server and real gateways."""
