"""Hierarchical mutual information of patches (Voronin, Vetrov and Ismailov, 2013)."""
