"""One module a subcommand, with a function ``command`` and the ``PANEL`` that lists it in the help.

They import the package inside ``command``, so that ``--help`` loads no scientific library.
"""
