"""PyTensor pieces that the builders put together."""
