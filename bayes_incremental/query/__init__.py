"""Questions put to a fit: labels come off here, the core computes, and labels go back on."""
