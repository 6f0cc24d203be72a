"""The input layer: pandas in, arrays out, and the messages for bad input."""
