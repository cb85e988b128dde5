"""Surveys and habitats from files, tables and arrays.

Every source becomes a `Table` of text cells (sources.py), so that one piece of code settles what a
name, a number, a date or an id means, and one piece words each fault.
"""
