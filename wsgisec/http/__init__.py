"""Reading a request, and writing a refusal."""
