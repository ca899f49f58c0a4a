"""The Ph/Ph/c/N queue and its close relatives."""
