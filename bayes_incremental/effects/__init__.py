"""One query, from its question to its table and its plot."""
