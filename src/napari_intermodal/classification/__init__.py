"""Fuzzy classes: the region hidden Markov model of Huang et al., and partial volumes by unmixing."""
