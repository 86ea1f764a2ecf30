"""First, the rows of each section are read and divided into batches of persons."""
