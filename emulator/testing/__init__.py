"""The pytest plug-in, with which users write fault tests of their own."""
