"""What follows from a study of many samples: averages over disorder, and the reasons to doubt them."""
