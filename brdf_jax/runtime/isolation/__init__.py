"""Running code that may crash, hang or eat memory where it can be killed."""
