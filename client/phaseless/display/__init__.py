"""How jobs and studies look: as text, as HTML in a notebook, as data frames and as plots."""
