"""The Processing algorithms, one to a module: parameters, a call into core, outputs.

The provider lists every `Algorithm` in the modules of this folder. They are imported at QGIS's
start, so they import numpy and core's heavy modules inside `work` only.
"""
