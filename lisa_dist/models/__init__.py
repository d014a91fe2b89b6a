"""Networks, likelihoods and baselines: plain torch, with no engine and no I/O."""
