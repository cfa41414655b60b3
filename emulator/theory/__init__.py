"""What the propositions predict from the channel estimates, and the power control that rests on that."""
