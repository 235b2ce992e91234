"""Calendars and price files."""
