"""This package writes starters: the commented configs that `init` makes for a file of cases.

`starter.make_starter` is the way in. The modules beside it work out the values, and `templates/` has the
text. A template that has the name of a built-in model is that model's starter.
"""
