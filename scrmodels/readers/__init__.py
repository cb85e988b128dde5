"""Surveys and habitats from files, tables and arrays.

`tables` turns any source into columns of text, `columns` decides what each column means, `surveys`
assembles them, and `gis` reads maps. A `Reading` goes through them all and keeps the account.
"""
