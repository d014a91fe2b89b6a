"""How errors move together: the Gaussian copula, its fit, and the paths that it draws."""
