"""A job and its result as data: sections, files, keys, calendars and summaries."""
