"""How to draw: pages, text, lines and heat-maps. Nothing here knows a result."""
