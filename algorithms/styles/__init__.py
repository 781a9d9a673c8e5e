"""How result layers are drawn. A style is a function that takes the layer."""

# `shared` uses some styles, and all of them use `shared.compat`: this settles which loads first.
from .. import shared  # noqa: F401
