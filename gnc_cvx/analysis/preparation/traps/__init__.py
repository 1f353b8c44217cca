"""What in a real table gives a certified but wrong graph: finding it, and dealing with it."""
