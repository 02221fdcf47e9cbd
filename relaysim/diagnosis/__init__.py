"""Names the fault in a record, and locates it. No stage has a say in it, and it has none in the verdict."""
