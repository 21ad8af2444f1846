"""The choice of monitors. The search sees arrays; :mod:`~gridsec.placement.result` puts the labels back."""
