"""A day with changing rates and staff, by the forward equations and by the usual shortcuts."""
