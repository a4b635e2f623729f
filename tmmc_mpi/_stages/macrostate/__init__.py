"""Finding the temperatures and the weights with which a walker visits every value of a macrostate."""
