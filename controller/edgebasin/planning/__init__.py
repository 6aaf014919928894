"""The model, its cost, the validator and the planners. No Ryu, no Mininet, no I/O."""
