"""The web dashboard: pages drawn on the server, which one small script keeps up to date."""
