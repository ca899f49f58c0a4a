"""Times: phase-type and general laws, arrival processes, fits and stand-ins. Nothing here knows a queue."""
