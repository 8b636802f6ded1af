"""What is minimised: the misfit and the prior."""
