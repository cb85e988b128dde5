"""Paths that copies of the first release's builders import. See `scrmodels.terms`."""

from scrmodels.terms import serve

serve(__name__, augmented="released_slots", base="released_slots")
