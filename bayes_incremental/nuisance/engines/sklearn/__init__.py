"""scikit-learn estimators and pipelines as engines."""
