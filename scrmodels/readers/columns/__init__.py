"""What each column means. Nothing elsewhere guesses from a header."""
