"""The engines that PyMC samples. Nothing else imports them, so no other fit loads PyMC."""
