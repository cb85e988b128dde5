"""The sections of the report, a file each, and the page that holds them."""
