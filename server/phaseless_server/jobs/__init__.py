"""Jobs: submission, control, blocks, events and results."""
