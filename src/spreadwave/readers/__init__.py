"""Users' files in: model files, tables and matrices."""
