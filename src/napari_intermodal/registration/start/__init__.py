"""The affine start: a global search, then mutual information maximised by NEWUOA."""
