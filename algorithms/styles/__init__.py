"""How result layers are drawn. A style is a function that takes the layer."""
