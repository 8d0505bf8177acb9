"""The fitted model, which the accessor, the stored run and validation all use.

`fit` holds the steps of the method in their order, and `answers` the questions that can be put to
them. `public` is the face that users see, and `saving` its form in a store.
"""

from xlift.model.public import Model, open_model

__all__ = ["Model", "open_model"]
