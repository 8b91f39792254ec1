"""What a model does, and its file."""

from crisp_ik.model.model import Model, load

__all__ = ["Model", "load"]
