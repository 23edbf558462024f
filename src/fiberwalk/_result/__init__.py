"""Step 6: what users get back."""
