"""Classes that are taught by painted examples."""
