"""Errors that users are meant to see, and the checks on a job's sections."""
