"""Plain `nn.Module`s on padded tensors, and the estimation that the taggers' layers share with them."""
