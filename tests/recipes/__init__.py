"""How the contract suite builds samplers that need more than a size and roles."""
