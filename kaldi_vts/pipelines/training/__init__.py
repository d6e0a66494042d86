"""The trainers, and the loop that runs them."""
