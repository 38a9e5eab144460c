"""The coordinates in which latent states are sampled. Nothing here changes the posterior."""
