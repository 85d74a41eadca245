"""The turbo HMM of Shenoy, Shih and Rose (2014); equation numbers are theirs."""
