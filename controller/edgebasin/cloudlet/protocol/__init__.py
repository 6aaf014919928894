"""What the controller and the agents agree on: addresses, keys, signed messages and orders."""
