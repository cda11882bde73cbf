"""Plant models from recorded commands and measurements, and checks of a model against them."""
