"""Models as text: expressions, model files and the ODE model that they describe."""
