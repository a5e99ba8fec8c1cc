"""What users read and see: sentences, tables for display and plots. Nothing here estimates."""
