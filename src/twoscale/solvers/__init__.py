"""Expression evaluation and the ODE and age-structured solvers."""
