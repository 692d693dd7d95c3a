"""What a paper derives in its section on analysis, at the nominal values of a model."""
