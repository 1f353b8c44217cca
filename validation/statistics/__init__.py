"""Are the graphs, the warnings and the tests right, where the truth is known?"""
