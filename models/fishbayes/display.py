"""How objects show themselves in a notebook."""

from pkgutil import resolve_name


class Displayed:
    """The HTML is made by ``report``, which is loaded only when a notebook asks for it."""

    def _repr_html_(self) -> str:
        return resolve_name("fishbayes.report.notebook:as_html")(self)
