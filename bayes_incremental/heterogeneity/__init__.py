"""Who benefits: the V-CIDE, importance, unit effects, targeting and policy trees."""
