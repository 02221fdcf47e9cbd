"""Reports of the test set: HTML pages and JUnit XML."""
