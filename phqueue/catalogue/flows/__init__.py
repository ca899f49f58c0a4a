"""Systems whose traffic is a fluid."""
