"""What the nodes share: their life, their inputs, and their messages."""
