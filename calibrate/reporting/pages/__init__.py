"""Each of these modules writes the HTML report of one operation, with the help of `page.Page`."""
