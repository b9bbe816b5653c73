"""One file for each format. A file that has been released is never changed."""
