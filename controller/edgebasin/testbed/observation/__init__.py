"""What the cables and the switches show, apart from the ends and from the controller."""
