"""One reader a format. Each gives a file's ``Cells``, and interprets none of them."""
