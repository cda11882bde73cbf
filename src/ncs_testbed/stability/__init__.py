"""The verdict, the paper's test and margins."""
