"""Systems of one station, or of one server."""
