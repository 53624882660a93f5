"""The conversion of arguments to the forms that the core takes."""
