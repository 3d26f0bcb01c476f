"""Problem files, tables of materials, and the writing of results."""
