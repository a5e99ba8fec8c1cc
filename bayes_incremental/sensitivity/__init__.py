"""How far unmeasured confounding could move an effect, and how much of it is plausible."""
