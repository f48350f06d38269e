"""Between files and images: a module for each format, behind one reader and one writer."""
