"""Second, a batch's rows become events and periods on the timeline."""
