"""Users' files, as rows, columns, traces and fitted laws."""
