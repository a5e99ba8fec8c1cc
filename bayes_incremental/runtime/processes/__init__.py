"""Work that holds the GIL, shared between this process and children of it."""
