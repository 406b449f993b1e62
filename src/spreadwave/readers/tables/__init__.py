"""Tables of cells from text files and spreadsheets, and the columns in them."""
