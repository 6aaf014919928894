"""Running the instances of one stage, and bringing its packets to them."""
