"""A linear model that the grid itself holds, as sparse equations E x' = A x + B u."""
