"""The methods as Sherpa statistics, and the Sherpa models that they fit."""
