"""The physics of Phaseless, usable as a plain library."""
