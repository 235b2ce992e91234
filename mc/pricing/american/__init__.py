"""Early exercise: a policy is fitted on one set of paths, and then followed on fresh ones."""
