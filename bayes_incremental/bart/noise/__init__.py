"""How an outcome scatters about its mean: the size of that noise, and its shape."""
