"""The samplers other than the cube itself."""
