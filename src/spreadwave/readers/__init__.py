"""Users' files in: model files, tables, matrices and maps."""
