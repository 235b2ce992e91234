"""Tables as people save them: any file format, and the numbers and dates in their cells."""
