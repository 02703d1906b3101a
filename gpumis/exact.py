"""The master equation of a short chain, solved by linear algebra."""

from gpumis.physics.master_equation import MasterEquation

__all__ = ["MasterEquation"]
