"""The compiled step for latent centres, and what its kernels share."""
